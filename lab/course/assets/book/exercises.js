// Gives each exercise of a lesson its editor, its button "Check" and its verdict.
class Exercise {
  static FROM_A_FILE =
    "A browser runs no Python for a page that was opened from a file. Use the book's web address " +
    "if it has one. Or run “python3 -m http.server” in the book's folder, and open " +
    "http://localhost:8000. What you type here stays with this file: copy it, or download it " +
    "at the end of the lesson.";
  static NOT_KEPT =
    "This browser does not keep your answer. Download your notebook, at the end of the lesson, " +
    "before you leave the page.";

  constructor(form, lesson) {
    this.lesson = lesson;
    this.cell = lesson.answers.find((answer) => answer.id === form.dataset.cell);
    this.form = form;
    this.box = form.querySelector("textarea");
    this.checkButton = form.querySelector(".check"); // an answer in words has none
    this.stopButton = form.querySelector(".stop");
    this.restore();
    answers.watch(lesson.name, this.cell.id, () => this.restore());
    this.box.addEventListener("input", () => this.edited());
    if (!this.checkButton) return;
    makeEditor(this.box, () => this.checkButton.click());
    this.checkButton.addEventListener("click", () => this.check());
    this.stopButton.addEventListener("click", () => lesson.python.stop());
  }

  get passed() {
    return answers.hasPassed(this.record, this.cell.edition);
  }

  restore() {
    if (this.unsaved) return;
    this.record = answers.read(this.lesson.name, this.cell.id);
    this.box.value = this.record.code ?? this.box.defaultValue;
    fitToText(this.box);
    this.showVerdict();
    this.form.dispatchEvent(new Event("verdict", { bubbles: true }));
  }

  save(changes) {
    Object.assign(this.record, changes);
    this.unsaved = !answers.write(this.lesson.name, this.cell.id, this.record);
    this.form.querySelector(".unsaved").textContent = this.unsaved ? Exercise.NOT_KEPT : "";
  }

  edited() {
    this.save({ code: this.box.value });
    fitToText(this.box);
    this.markChanges();
    // While the reader writes, Python can get ready.
    if (this.checkButton && !this.prepared && location.protocol !== "file:") {
      this.prepared = true;
      this.lesson.python.prepare(this.request(), this.cell.packages);
    }
  }

  // As in a notebook, other exercises count as they were last checked.
  request() {
    const checked = this.lesson.exercises
      .filter((other) => other.record.checked !== undefined)
      .map((other) => [other.cell.id, other.record.checked]);
    const sources = { ...Object.fromEntries(checked), [this.cell.id]: this.box.value };
    return { cell: this.cell.id, sources };
  }

  async check() {
    if (location.protocol === "file:") return this.say(Exercise.FROM_A_FILE);
    const running = this.lesson.running;
    if (running === this) return;
    if (running) return this.say(`Wait for “${running.cell.title}”, or stop it.`);
    const code = this.box.value;

    this.setRunning(true);
    const { result, failure } = await this.lesson.python.check(
      this.request(),
      this.cell.packages,
      (progress) => this.say(progress),
    );
    this.setRunning(false);

    if (!result || result.unable) {
      const reason = result?.unable ?? failure ?? "Stopped.";
      return this.say(`${reason} Your answer is unchanged, and has not been checked.`);
    }
    this.lesson.exercises.forEach((exercise) => exercise.say(""));
    this.save({ checked: code, edition: this.cell.edition, ...result });
    this.showVerdict();
    this.form.dispatchEvent(new Event("verdict", { bubbles: true }));
  }

  setRunning(running) {
    this.lesson.running = running ? this : null;
    if (!running && document.activeElement === this.stopButton) this.checkButton.focus();
    this.form.classList.toggle("running", running);
    this.checkButton.ariaDisabled = running;
  }

  say(text) {
    const status = this.form.querySelector(".status");
    if (status.textContent !== text) status.textContent = text;
  }

  showVerdict() {
    const outputs = (this.record.outputs ?? []).map(({ html, text }) =>
      html ? harmless(html) : element("pre", { className: "output" }, text),
    );
    this.form.querySelector(".verdict").replaceChildren(...outputs);
    this.markChanges();
  }

  markChanges() {
    const { checked, edition } = this.record;
    const current = checked === this.box.value && edition === this.cell.edition;
    this.form.querySelector(".outdated").hidden = checked === undefined || current;
    this.form.querySelector(".first")?.toggleAttribute("hidden", this.box.value === this.box.defaultValue);
  }
}

addEventListener("DOMContentLoaded", () => {
  const data = document.querySelector("#lesson");
  if (!data) return;
  const lesson = JSON.parse(data.textContent);
  lesson.python = new Python({
    distribution: new URL(lesson.distribution, location).href,
    archive: new URL(lesson.archive, location).href,
    cells: lesson.cells,
  });
  const forms = [...document.querySelectorAll(".exercise")];
  lesson.exercises = forms.map((form) => new Exercise(form, lesson));
  makeClosing(document.querySelector(".your-work"), lesson);
});
