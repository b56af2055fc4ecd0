// Makes each panel's controls show the frame that was drawn for their settings.
addEventListener("DOMContentLoaded", () => {
  for (const panel of document.querySelectorAll("figure.panel")) {
    const { every, rest, frames } = JSON.parse(panel.dataset.panel);
    const fields = [...panel.querySelectorAll("input, select")];
    const key = (field) => (field.tagName === "SELECT" ? "selectedIndex" : "value");
    panel.addEventListener("input", ({ target }) => {
      fields.forEach((field, k) => {
        if (!every && field !== target) field[key(field)] = rest[k];
        if (!field.dataset.steps) return;
        const name = field.dataset.steps.split("|")[field.value];
        field.nextElementSibling.textContent = field.ariaValueText = name;
      });
      const [picture, readout] = frames[fields.map((field) => field[key(field)]).join()];
      panel.querySelector("img").src = `frames/${picture}`;
      panel.querySelector("output").textContent = readout;
    });
  }
});

// A wide formula shrinks to the screen or the paper. On a phone the widest still scroll.
function measure() {
  const formulae = [...document.querySelectorAll(".formula")];
  const sizes = formulae.map((formula) => [formula.clientWidth - 4, formula.firstChild.scrollWidth]);
  formulae.forEach((formula, k) => {
    formula.style.setProperty("--room", sizes[k][0]);
    formula.style.setProperty("--width", sizes[k][1] || 1);
  });
}
addEventListener("load", () => document.fonts.ready.then(measure));
addEventListener("resize", measure);
addEventListener("toggle", measure, true);
addEventListener("beforeprint", () => [...document.images].forEach((image) => (image.loading = "eager")));
