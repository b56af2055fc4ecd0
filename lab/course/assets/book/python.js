// The page's end of Python, which runs in a worker so that an endless loop can be stopped.
class Python {
  #worker = null;
  #job = null;
  #progress; // the latest word from the worker, for a check that has to wait

  // `setup` has the addresses of Pyodide and of trackkit's code, and the lesson's cells.
  constructor(setup) {
    this.setup = setup;
  }

  // Loads Python and sets up a check, so that its verdict will come quickly.
  prepare(request, packages) {
    this.#start(packages);
    this.#worker.postMessage({ request: { ...request, only_prepare: true } });
  }

  #start(packages) {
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
      report(this.#progress ?? "Checking…");
      this.#start(packages);
      this.#worker.postMessage({ request });
    });
  }

  stop() {
    this.#receive({ stopped: true });
  }

  #receive(message) {
    this.#progress = message.progress;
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
