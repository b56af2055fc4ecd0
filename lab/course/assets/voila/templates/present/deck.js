// Shows one slide at a time. A slide is a cell with a .slide mark, and the cells up to the next mark.
(() => {
  const slides = [];
  for (const cell of document.querySelectorAll("[cell-index]")) {
    const mark = cell.querySelector(".slide");
    if (mark) slides.push({ cells: [], ...mark.dataset });
    slides.at(-1)?.cells.push(cell);
  }
  const add = (tag, className, parent) =>
    parent.appendChild(Object.assign(document.createElement(tag), { className }));
  const place = add("div", "deck-place", document.body);
  const contents = add("nav", "deck-contents", document.body);
  contents.hidden = true;
  slides.forEach((slide, k) => {
    if (slide.section === slides[k - 1]?.section) return;
    const link = add("a", slide.kind, contents);
    Object.assign(link, { href: `#${k + 1}`, textContent: slide.section });
    link.onclick = () => (contents.hidden = true);
  });

  let current = 0;
  let clicks = 0; // how many of this slide's pauses, or of its panel's steps, lie behind us
  const within = (slide, selector) => slide.cells.flatMap((c) => [...c.querySelectorAll(selector)]);
  const inside = (selector) => within(slides[current], selector);
  const pauses = () => slides[current].cells.filter((cell) => cell.querySelector(".pause"));
  const steps = () => inside(".trackkit-step");
  // On this slide alone: a size for the whole page would lay out every slide again.
  const set = (name, pixels) =>
    slides[current].cells.forEach((cell) => cell.style.setProperty(name, `${pixels}px`));
  const spare = () => 0.95 * innerHeight - slides[current].cells.at(-1).getBoundingClientRect().bottom;
  const tooWide = () =>
    inside("mjx-math, table").some((part) => part.getBoundingClientRect().right > 0.97 * innerWidth);

  // Lower the type until all fits. A panel's picture gets what is left, and about half the screen at least.
  function fit() {
    const [picture] = inside(".widget-image").filter((image) => image.naturalWidth && image.offsetWidth);
    const whole = picture ? (picture.offsetWidth * picture.naturalHeight) / picture.naturalWidth : 0;
    const least = Math.min(whole, 0.48 * innerHeight);
    let type = Math.min(innerWidth / 34, innerHeight / 24);
    set("--above", 0);
    set("--picture", least);
    for (set("--type", type); type > 10 && (spare() < 0 || tooWide()); ) set("--type", (type *= 0.95));
    set("--picture", Math.min(whole, least + Math.max(spare(), 0)));
    set("--above", Math.max(0.35 * spare(), 0));
  }

  function show(number, fromItsEnd = false) {
    current = Math.max(0, Math.min(number, slides.length - 1));
    slides.forEach((slide, k) => slide.cells.forEach((c) => c.classList.toggle("shown", k === current)));
    place.textContent = `Lesson ${slides[current].lesson} · ${current + 1} / ${slides.length}`;
    history.replaceState(null, "", `#${current + 1}`);
    goTo(fromItsEnd ? pauses().length : 0);
    fetchPanel();
    fit();
  }

  // A panel always opens on its first picture, however a rehearsal has left it.
  function goTo(number) {
    clicks = number;
    pauses().forEach((cell, k) => cell.classList.toggle("withheld", k >= clicks));
    const button = clicks > 0 ? steps()[clicks - 1]?.querySelector("button") : inside(".trackkit-reset")[0];
    steps().forEach((step, k) => step.classList.toggle("current", k === clicks - 1));
    button?.click();
  }

  // The kernel makes a panel when it is asked. We ask for this slide's, or else for the next one.
  function fetchPanel() {
    const next = slides.slice(current).find((slide) => slide.kind === "panel");
    const [button] = next ? within(next, ".trackkit-fetch:not([data-asked])") : [];
    if (!button) return;
    button.dataset.asked = "yes";
    button.click();
  }

  // A panel without steps goes through its stages, if it has a few. Says whether it did.
  function nextStage(by) {
    const [stage] = steps().length ? [] : inside(".trackkit-stages .noUi-handle");
    const at = (name) => Number(stage.getAttribute(`aria-value${name}`));
    if (!stage || at("now") === at(by > 0 ? "max" : "min")) return false;
    stage.dispatchEvent(new KeyboardEvent("keydown", { key: by > 0 ? "ArrowRight" : "ArrowLeft" }));
    return true;
  }

  function step(by) {
    const isAlive = !document.body.classList.contains("deck-without-kernel");
    const most = pauses().length + (isAlive ? steps().length : 0);
    if (0 <= clicks + by && clicks + by <= most) return goTo(clicks + by);
    if (isAlive && nextStage(by)) return;
    if (current + by < 0 || current + by >= slides.length) return;
    document.activeElement.blur();
    show(current + by, by < 0);
  }

  // With the list of sections open, the keys move through that.
  function stepInContents(by) {
    const links = [...contents.children];
    links[Math.max(0, Math.min(links.indexOf(document.activeElement) + by, links.length - 1))].focus();
  }

  let byMouse = false; // whether the mouse was used last
  const clicker = { PageDown: 1, PageUp: -1 };
  const others = { ArrowRight: 1, ArrowDown: 1, " ": 1, ArrowLeft: -1, ArrowUp: -1 };
  addEventListener("keydown", (event) => {
    if (event.isTrusted) byMouse = false;
    if (!event.isTrusted || event.ctrlKey || event.metaKey || event.altKey) return;
    const inControl = event.target.closest?.(".trackkit-panel"); // the arrows are then the control's
    const by = clicker[event.key] ?? (inControl ? 0 : others[event.key]);
    if (by && !contents.hidden) stepInContents(by);
    else if (by) step(by);
    else if (event.key.toLowerCase() === "o" && !inControl) contents.hidden = !contents.hidden;
    else if (event.key === "Escape") (contents.hidden = true), document.activeElement.blur();
    else return;
    event.preventDefault();
    event.stopPropagation();
  }, true);
  // Some clickers send arrows, so a control that the mouse has used gives the keys back.
  const release = () => setTimeout(() => document.activeElement.blur());
  addEventListener("pointerdown", () => (byMouse = true), true);
  addEventListener("pointerup", (event) => event.target.closest?.("select, .widget-readout") || release());
  addEventListener("change", () => byMouse && release());

  const byAddress = () => show((Number(location.hash.slice(1)) || 1) - 1);
  addEventListener("hashchange", byAddress);
  addEventListener("resize", fit);
  // Formulae, widgets and pictures arrive after the page, and a readout may take another line.
  const arrivals = new ResizeObserver(() => requestAnimationFrame(fit));
  slides.forEach((slide) => slide.cells.forEach((cell) => arrivals.observe(cell)));
  document.addEventListener("load", () => inside(".widget-image")[0]?.offsetHeight || fit(), true);
  // A widget gets its classes only after it has arrived.
  new MutationObserver(fetchPanel).observe(document.body, { childList: true, attributeFilter: ["class"], subtree: true });
  byAddress();
})();
