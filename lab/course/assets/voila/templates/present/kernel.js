// The page's side of its kernel: it says when that is gone, and ends it when the page closes.
(() => {
  // Voilà ends the kernel by a request that repeats this cookie, but it never sets the cookie.
  if (!/\b_xsrf=/.test(document.cookie)) {
    const bytes = [...crypto.getRandomValues(new Uint8Array(16))];
    const token = bytes.map((byte) => byte.toString(16).padStart(2, "0")).join("");
    document.cookie = `_xsrf=${token}; path=/; SameSite=Strict`;
  }

  const warning = document.body.appendChild(document.createElement("div"));
  warning.className = "deck-warning";
  warning.setAttribute("role", "alert");
  warning.textContent =
    "Python has stopped, so the pictures no longer follow their controls. Reload this page. " +
    "If that fails, run `trackkit present` again.";

  function watch(kernel) {
    let hasDied = false;
    const update = () => {
      hasDied ||= ["dead", "restarting", "autorestarting"].includes(kernel.status);
      const isGone = hasDied || kernel.connectionStatus !== "connected";
      document.body.classList.toggle("deck-without-kernel", isGone);
    };
    kernel.statusChanged.connect(update);
    kernel.connectionStatusChanged.connect(update);
  }

  const waiting = setInterval(() => {
    const kernel = window.jupyterapp?.widgetManager?.kernel;
    if (kernel?.connectionStatus !== "connected") return;
    clearInterval(waiting);
    watch(kernel);
  }, 200);
})();
