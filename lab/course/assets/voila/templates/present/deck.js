// Shows one slide at a time. A slide is a cell with a .slide mark, and the cells up to the next mark.
(() => {
  const slides = [];
  for (const cell of document.querySelectorAll("[cell-index]")) {
    const mark = cell.querySelector(".slide");
    if (mark) {
      const heading = cell.querySelector("h1, h2").textContent.replace("¶", "");
      slides.push({ cells: [], heading, ...mark.dataset });
    }
    slides.at(-1)?.cells.push(cell);
  }
  const add = (tag, className, parent) =>
    parent.appendChild(Object.assign(document.createElement(tag), { className }));
  const place = add("div", "deck-place", document.body);
  const contents = add("nav", "deck-contents", document.body);
  contents.hidden = true;
  slides.forEach((slide, k) => {
    if (slide.heading === slides[k - 1]?.heading) return;
    const link = add("a", slide.kind, contents);
    Object.assign(link, { href: `#${k + 1}`, textContent: slide.heading });
    link.onclick = () => (contents.hidden = true);
  });

  let current = 0;
  const inside = (selector) => slides[current].cells.flatMap((c) => [...c.querySelectorAll(selector)]);
  const set = (name, pixels) => document.documentElement.style.setProperty(name, `${pixels}px`);
  const spare = () => 0.95 * innerHeight - slides[current].cells.at(-1).getBoundingClientRect().bottom;
  const tooWide = () =>
    inside("mjx-math, table").some((part) => part.getBoundingClientRect().right > 0.97 * innerWidth);

  // Lower the type until all fits. A panel's picture gets what is left, and at least half the screen.
  function fit() {
    const [picture] = inside(".widget-image").filter((image) => image.naturalWidth && image.offsetWidth);
    const whole = picture ? (picture.offsetWidth * picture.naturalHeight) / picture.naturalWidth : 0;
    const least = Math.min(whole, 0.56 * innerHeight);
    let type = Math.min(innerWidth / 34, innerHeight / 24);
    set("--above", 0);
    set("--picture", least);
    for (set("--type", type); type > 10 && (spare() < 0 || tooWide()); ) set("--type", (type *= 0.95));
    set("--picture", Math.min(whole, least + Math.max(spare(), 0)));
    set("--above", Math.max(0.35 * spare(), 0));
  }

  function show(number) {
    current = Math.max(0, Math.min(number, slides.length - 1));
    slides.forEach((slide, k) => slide.cells.forEach((c) => c.classList.toggle("shown", k === current)));
    place.textContent = `Lesson ${slides[current].lesson} · ${current + 1} / ${slides.length}`;
    history.replaceState(null, "", `#${current + 1}`);
    fit();
  }

  // A panel with a few stages goes through them before the next slide comes.
  function step(by) {
    const [stage] = inside(".trackkit-stages .noUi-handle");
    const at = (name) => Number(stage.getAttribute(`aria-value${name}`));
    if (stage && at("now") !== at(by > 0 ? "max" : "min")) {
      stage.dispatchEvent(new KeyboardEvent("keydown", { key: by > 0 ? "ArrowRight" : "ArrowLeft" }));
    } else {
      document.activeElement.blur();
      show(current + by);
    }
  }

  const clicker = { PageDown: 1, PageUp: -1 };
  const others = { ArrowRight: 1, ArrowDown: 1, " ": 1, ArrowLeft: -1, ArrowUp: -1 };
  addEventListener("keydown", (event) => {
    if (!event.isTrusted || event.ctrlKey || event.metaKey || event.altKey) return;
    const inControl = event.target.closest?.(".trackkit-panel"); // the arrows are then the control's
    const by = clicker[event.key] ?? (inControl ? 0 : others[event.key]);
    if (by) step(by);
    else if (event.key.toLowerCase() === "o" && !inControl) contents.hidden = !contents.hidden;
    else if (event.key === "Escape") (contents.hidden = true), document.activeElement.blur();
    else return;
    event.preventDefault();
    event.stopPropagation();
  }, true);
  // Some clickers send arrows, so a control that the mouse has used gives the keys back.
  const release = () => setTimeout(() => document.activeElement.blur());
  addEventListener("pointerup", (event) => event.target.closest?.("select, .widget-readout") || release());
  addEventListener("change", release);

  const byAddress = () => show((Number(location.hash.slice(1)) || 1) - 1);
  addEventListener("hashchange", byAddress);
  addEventListener("resize", fit);
  // Formulae, widgets and pictures arrive after the page, and a readout may take another line.
  const arrivals = new ResizeObserver(() => requestAnimationFrame(fit));
  slides.forEach((slide) => slide.cells.forEach((cell) => arrivals.observe(cell)));
  document.addEventListener("load", () => inside(".widget-image")[0]?.offsetHeight || fit(), true);
  byAddress();
})();
