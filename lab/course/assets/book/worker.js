// The worker's end of Python. It loads Pyodide, and hands each check to trackkit_lab.kernel.browser.
const NAMES = { numpy: "numpy", sympy: "SymPy", mpmath: "mpmath", scipy: "SciPy" };
const NO_DOWNLOAD = "Python could not be downloaded. Look at your connection, and press Check again.";

let started; // a promise of {pyodide, session}
let stage = "";
let megabytes = 0;

function report(text = stage) {
  stage = text;
  postMessage({ progress: megabytes ? `${stage} ${megabytes.toFixed(1)} MB so far.` : stage });
}

// Pyodide tells nobody how far a download has come, and waits for ever if its interpreter does not
// arrive. So every fetch is watched here.
const plainFetch = fetch;
self.fetch = async (address, options) => {
  try {
    const response = await plainFetch(address, options);
    if (!response.ok) throw new Error(`${address}: ${response.status}`);
    const chunks = [];
    const reader = response.body.getReader();
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      chunks.push(part.value);
      megabytes += part.value.length / 1e6;
      report();
    }
    // A plain server may not know the type of WebAssembly, on which browsers insist.
    const type = `${address}`.endsWith(".wasm") ? "application/wasm" : "";
    return new Response(new Blob(chunks, { type }));
  } catch (error) {
    if (`${address}`.endsWith(".whl")) throw error; // Python can go on without a package
    postMessage({ failure: NO_DOWNLOAD });
    return new Promise(() => {}); // the page now ends this worker
  }
};

async function start({ distribution, archive, cells }, packages) {
  report("Loading Python, for the first check on this page…");
  const { loadPyodide } = await import(`${distribution}pyodide.mjs`);
  const [pyodide, code] = await Promise.all([
    loadPyodide({ indexURL: distribution, packages }),
    fetch(archive).then((response) => response.arrayBuffer()),
  ]);
  if (!pyodide.loadedPackages.numpy) throw new Error("numpy did not arrive");
  megabytes = 0;
  report("Starting Python…");
  pyodide.unpackArchive(code, "zip");
  const session = pyodide.pyimport("trackkit_lab.kernel.browser").Session(JSON.stringify(cells));
  return { pyodide, session };
}

async function load(pyodide, name) {
  report(`Loading ${NAMES[name]}…`);
  await pyodide.loadPackage(name).catch(console.warn);
  megabytes = 0;
  return name in pyodide.loadedPackages;
}

// Python asks for a package when it first meets it. The check then starts again, with or without.
async function check({ pyodide, session }, request) {
  const absent = [];
  for (;;) {
    report(request.only_prepare ? "Setting up the check…" : "Checking…");
    const result = JSON.parse(session.reply(JSON.stringify({ ...request, absent })));
    if (!result.wanted) return result;
    if (!(await load(pyodide, result.wanted))) absent.push(result.wanted);
  }
}

async function handle({ setup, packages, request }) {
  if (setup) started = start(setup, packages);
  const python = await started.catch((error) => {
    console.warn(error);
    postMessage({ failure: NO_DOWNLOAD });
  });
  if (!python || !request) return;
  try {
    const result = await check(python, request);
    postMessage(request.only_prepare ? { progress: "Checking…" } : { result });
  } catch (error) {
    console.warn(error);
    postMessage({ failure: "Python broke down, perhaps for lack of memory. Check starts it anew." });
  }
}

// One message at a time, though each may wait for a download.
let queue = Promise.resolve();
onmessage = ({ data }) => (queue = queue.then(() => handle(data)));
