// The end of a lesson: which checks have passed, and the reader's answers as a notebook.
function makeClosing(closing, lesson) {
  function showProgress() {
    const checks = lesson.exercises.filter((exercise) => exercise.cell.edition);
    const passed = checks.filter((exercise) => exercise.passed);
    const rows = checks.map(({ cell, passed }) => {
      const link = element("a", { href: `#answer-${cell.id}` }, cell.title);
      return element("li", {}, passed ? "✓ " : "○ ", link, cell.optional ? " (optional)" : "");
    });
    closing.querySelector(".passed").replaceChildren(
      element("p", {}, `${passed.length} of ${checks.length} checks passed.`),
      element("ul", {}, ...rows),
    );
  }

  // The notebook is a part of the page, so this needs neither Python nor a network.
  function download() {
    const notebook = structuredClone(lesson.notebook);
    for (const { cell, box } of lesson.exercises) {
      notebook.cells.find(({ id }) => id === cell.id).source = box.value;
    }
    const file = new Blob([JSON.stringify(notebook, null, 1)], { type: "application/x-ipynb+json" });
    element("a", { href: URL.createObjectURL(file), download: `${lesson.name}.ipynb` }).click();
  }

  showProgress();
  addEventListener("verdict", showProgress);
  closing.querySelector("button").addEventListener("click", download);
}
