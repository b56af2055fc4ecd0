// What is too wide for the screen. A formula first breaks, then shrinks a little, and then scrolls.
// Whatever scrolls sideways says so.
(() => {
  const SCROLLING = ".formula, .table-wrapper, .picture, .highlight > pre";

  function shrinkFormulae() {
    const formulae = [...document.querySelectorAll(".formula")];
    formulae.forEach((formula) => formula.style.removeProperty("--fit"));
    const fits = formulae.map((formula) => formula.clientWidth / formula.scrollWidth);
    formulae.forEach((formula, k) => {
      if (fits[k] < 1) formula.style.setProperty("--fit", 0.98 * fits[k]);
    });
  }

  function signScrolling() {
    const boxes = [...document.querySelectorAll(SCROLLING)];
    const cut = boxes.map((box) => box.scrollWidth > box.clientWidth + 2);
    boxes.forEach((box, k) => {
      const sign = box.nextElementSibling?.matches(".sideways") ? box.nextElementSibling : null;
      if (!cut[k]) sign?.remove();
      else if (!sign) box.after(element("small", { className: "sideways" }, "Scroll sideways →"));
    });
  }

  function measure() {
    shrinkFormulae();
    signScrolling();
  }

  // On a phone a whole picture has tiny labels. Its button trades the one for the other.
  function makeEnlargeable(image) {
    const picture = element("span", { className: "picture" });
    const button = element("button", { className: "enlarge", type: "button" }, "Enlarge");
    image.replaceWith(picture, button);
    picture.append(image);
    button.addEventListener("click", () => {
      button.textContent = picture.classList.toggle("large") ? "Show it whole" : "Enlarge";
      signScrolling();
    });
  }

  addEventListener("DOMContentLoaded", () =>
    document.querySelectorAll("article img:not(a > img)").forEach(makeEnlargeable),
  );
  addEventListener("load", () => document.fonts.ready.then(measure));
  addEventListener("resize", measure);
  addEventListener("verdict", measure);
  addEventListener("toggle", measure, true);
  addEventListener("beforeprint", () => {
    for (const image of document.images) image.loading = "eager";
  });
})();
