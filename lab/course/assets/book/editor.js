// Makes a plain text box fit for Python: it indents, and grows with its text.
function makeEditor(box, submit) {
  const INDENT = "    ";
  let tabLeaves = true; // on the way through the page, and after Escape

  // Unlike setting the value, this keeps the browser's undo.
  const type = (text) => document.execCommand(text ? "insertText" : "delete", false, text);
  const lineStart = () => box.value.slice(0, box.selectionStart).lastIndexOf("\n") + 1;
  const beforeCursor = () => box.value.slice(lineStart(), box.selectionStart);

  function newLine() {
    const line = beforeCursor();
    const opensBlock = /^[^#]*:\s*$/.test(line);
    type(`\n${line.match(/^ */)[0]}${opensBlock ? INDENT : ""}`);
  }

  function shiftLines(outward) {
    const start = lineStart();
    const selected = box.selectionStart !== box.selectionEnd;
    const cursor = box.selectionStart;
    const lineEnd = `${box.value}\n`.indexOf("\n", box.selectionEnd - (selected ? 1 : 0));
    const old = box.value.slice(start, lineEnd);
    const shifted = outward ? old.replace(/^ {1,4}/gm, "") : old.replace(/^/gm, INDENT);
    if (shifted === old) return;
    box.setSelectionRange(start, lineEnd);
    type(shifted);
    const moved = Math.max(start, cursor + shifted.length - old.length);
    if (selected) box.setSelectionRange(start, start + shifted.length);
    else box.setSelectionRange(moved, moved);
  }

  function actionFor({ key, shiftKey, ctrlKey, metaKey }) {
    const inIndent = box.selectionStart === box.selectionEnd && /^( {4})+$/.test(beforeCursor());
    if (key === "Enter") return shiftKey || ctrlKey || metaKey ? submit : newLine;
    if (key === "Tab" && !tabLeaves) return () => shiftLines(shiftKey);
    if (key === "Backspace" && inIndent) return () => shiftLines(true);
    return null;
  }

  box.addEventListener("keydown", (event) => {
    const action = event.isComposing ? null : actionFor(event);
    if (!["Tab", "Shift"].includes(event.key)) tabLeaves = event.key === "Escape";
    if (!action) return;
    event.preventDefault();
    action();
  });
  box.addEventListener("pointerdown", () => (tabLeaves = false));
  box.addEventListener("blur", () => (tabLeaves = true));
  box.addEventListener("input", () => fitToText(box));
}

function fitToText(box) {
  box.rows = box.value.split("\n").length + 1;
}
