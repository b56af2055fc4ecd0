// Makes a panel's steps and controls show the frames that were drawn for them.
// A frame's `places` says, for each setting, which of its values the frame has.
function makePanel(figure) {
  const { frames, steps, settings } = JSON.parse(figure.dataset.panel);
  const fields = [...figure.querySelectorAll("[data-setting]")];
  const buttons = [...figure.querySelectorAll(".steps button")];
  const image = figure.querySelector("img");
  const note = figure.querySelector(".note");
  let shown = frames[0];
  let lastStep = frames[0];

  const differences = (a, b) => [...a.keys()].filter((k) => a[k] !== b[k]);
  const property = (field) =>
    ({ "select-one": "selectedIndex", checkbox: "checked" })[field.type] ?? "value";

  function show(frame) {
    shown = frame;
    for (const field of fields) {
      const place = frame.places[field.dataset.setting];
      field[property(field)] = place;
      if (field.type !== "range") continue;
      const name = settings[field.dataset.setting].names[place];
      field.nextElementSibling.textContent = field.ariaValueText = name;
    }
    buttons.forEach((button, k) => (button.ariaCurrent = frames[steps[k]] === frame));
    image.src = `frames/${frame.picture}`;
    figure.querySelector("output").textContent = frame.readout;
    note.textContent = "";
  }

  // Of the frames that have the moved setting, take the one that changes the fewest others.
  function moved(field) {
    const setting = Number(field.dataset.setting);
    const wanted = shown.places.with(setting, Number(field[property(field)]));
    const distance = (frame, places) => differences(frame.places, places).length;
    const [nearest] = frames
      .filter((frame) => frame.places[setting] === wanted[setting])
      .sort(
        (a, b) =>
          distance(a, wanted) - distance(b, wanted) ||
          distance(a, lastStep.places) - distance(b, lastStep.places),
      );
    show(nearest);
    const others = differences(nearest.places, wanted).map((k) => settings[k].label);
    if (!others.length) return;
    note.innerHTML = `The book has no picture of that combination, so this changed too: ${others.join("; ")}.`;
  }

  fields.forEach((field) => field.addEventListener("input", () => moved(field)));
  buttons.forEach((button, k) =>
    button.addEventListener("click", () => {
      lastStep = frames[steps[k]];
      show(lastStep);
      image.scrollIntoView({ block: "nearest" });
    }),
  );
  image.addEventListener("error", () => {
    note.textContent = "This picture could not be loaded. Look at your connection, and try again.";
  });
}

addEventListener("DOMContentLoaded", () =>
  document.querySelectorAll("figure.panel").forEach(makePanel),
);
