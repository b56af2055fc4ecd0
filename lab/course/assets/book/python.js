// The page's end of Python, which runs in a worker so that an endless loop can be stopped.
class Python {
  #worker = null;
  #job = null;

  // `setup` has the addresses of Pyodide and of trackkit's code, and the lesson's cells.
  constructor(setup) {
    this.setup = setup;
  }

  // Begins the download, and the loading of these packages, unless that has been done.
  start(packages) {
    if (this.#worker) return;
    const worker = new Worker("_static/worker.js", { type: "module" });
    worker.onmessage = ({ data }) => this.#receive(data);
    worker.onerror = () => this.#receive({ failure: Python.NOT_STARTED });
    worker.postMessage({ setup: this.setup, packages });
    this.#worker = worker;
  }

  // Resolves to {result}, {failure} or {stopped}. Meanwhile it calls `report` with its progress.
  check(request, packages, report) {
    return new Promise((resolve) => {
      this.#job = { resolve, report };
      this.start(packages);
      this.#worker.postMessage({ request });
    });
  }

  stop() {
    this.#receive({ stopped: true });
  }

  #receive(message) {
    if (message.progress) return this.#job?.report(message.progress);
    if (!message.result) {
      this.#worker?.terminate();
      this.#worker = null;
    }
    this.#job?.resolve(message);
    this.#job = null;
  }

  static NOT_STARTED =
    "Python could not be started. Look at your connection, and press Check again.";
}
