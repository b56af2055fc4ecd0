// The reader's answers, kept in this browser. Each has a key of its own, so that two tabs never
// write over each other's other answers. A record has `code`, as it stands in the editor, and from
// the latest check that came to its end: `checked` (the code), `edition`, `kind` and `outputs`.
const answers = {
  // Several books may share a host, so the key holds the book's folder.
  key: (lesson, cell) => `trackkit ${new URL(".", location).pathname} ${lesson} ${cell}`,

  read(lesson, cell) {
    try {
      return JSON.parse(localStorage.getItem(this.key(lesson, cell))) ?? {};
    } catch {
      return {};
    }
  },

  // Returns false if the browser keeps nothing, or has no room left.
  write(lesson, cell, record) {
    try {
      localStorage.setItem(this.key(lesson, cell), JSON.stringify(record));
      return true;
    } catch {
      return false;
    }
  },

  // Calls back when another tab changes this answer.
  watch(lesson, cell, changed) {
    addEventListener("storage", ({ key }) => key === this.key(lesson, cell) && changed());
    addEventListener("pageshow", ({ persisted }) => persisted && changed());
  },

  // A verdict counts only for the edition of the check that gave it.
  hasPassed: (record, edition) => record.kind === "good" && record.edition === edition,
};
