// On the contents page: how many of each lesson's checks have passed in this browser.
(() => {
  function tally(lesson, checks) {
    const passed = checks.filter(({ id, edition }) =>
      answers.hasPassed(answers.read(lesson, id), edition),
    );
    return { value: passed.length, max: checks.length };
  }

  function show() {
    const data = document.querySelector("#course-checks");
    if (!data) return;
    document.querySelectorAll(".lesson-progress").forEach((old) => old.remove());
    for (const [lesson, checks] of Object.entries(JSON.parse(data.textContent))) {
      const main = tally(lesson, checks.filter((check) => !check.optional));
      const further = tally(lesson, checks.filter((check) => check.optional));
      const links = [...document.querySelectorAll("article .toctree-l1 > a")];
      const link = links.find((a) => decodeURI(a.getAttribute("href")) === `${lesson}.html`);
      if (!link || !main.max) continue;
      const more = further.value ? `, and ${further.value} optional` : "";
      const bar = element("progress", { max: main.max, value: main.value, ariaHidden: "true" });
      const words = ` ${main.value} of ${main.max} passed${more}`;
      link.after(element("span", { className: "lesson-progress" }, bar, words));
    }
  }

  for (const event of ["DOMContentLoaded", "pageshow", "storage"]) addEventListener(event, show);
})();
