// The search page. INDEX, from searchindex.js, has the text of every section and of every call.
(() => {
  const MOST = 50;
  const REACH = 110; // letters on each side of the word, in an excerpt

  const asked = (new URLSearchParams(location.search).get("q") ?? "").trim().replace(/\(\)$/, "");
  const plain = (text) => text.toLowerCase().replaceAll("-", " ");
  const fullName = (query) => query.replace(/^tk\./, "trackkit.").replace(/^lab\./, "trackkit_lab.");

  // A call of just that name comes first, then headings, then the text with the most mentions.
  function score(entry, query, words) {
    const name = plain(entry.name);
    const title = plain(entry.title);
    const text = plain(entry.text);
    if (`.${name}`.endsWith(`.${fullName(query)}`)) {
      const sameCapitals = entry.name.endsWith(fullName(asked)); // tk.fit is not tk.Fit
      return 100 - 2 * name.split(".").length + (sameCapitals ? 1 : 0);
    }
    if (!words.every((word) => title.includes(word) || text.includes(word))) return 0;
    const mentions = text.split(query).length - 1;
    return 1 + Math.min(mentions, 10) + (title.includes(query) && !name ? 20 : 0);
  }

  function excerpt(entry, query, words) {
    const text = plain(entry.text);
    const isTheCall = plain(entry.name).endsWith(fullName(query));
    const word = isTheCall ? "" : ([query, ...words].find((word) => text.includes(word)) ?? "");
    const start = text.indexOf(word);
    const end = start + word.length;
    const before = entry.text.slice(Math.max(0, start - REACH), start);
    const after = entry.text.slice(end, end + 2 * REACH - before.length);
    return element(
      "p",
      {},
      start > REACH ? before.replace(/^\S*/, "…") : before,
      element("mark", {}, entry.text.slice(start, end)),
      end + after.length < text.length ? after.replace(/\S*$/, "…") : after,
    );
  }

  function result(entry, query, words) {
    const link = element("a", { href: entry.address }, entry.title);
    const page = element("small", {}, entry.page === entry.title ? "" : ` in ${entry.page}`);
    return element("li", {}, link, page, excerpt(entry, query, words));
  }

  const query = plain(asked);
  const words = query.split(/\s+/).filter(Boolean);
  const found = (words.length ? INDEX : [])
    .map((entry) => ({ entry, score: score(entry, query, words) }))
    .filter(({ score }) => score > 0)
    .sort((a, b) => b.score - a.score);
  const results = found.slice(0, MOST).map(({ entry }) => result(entry, query, words));
  const count = found.length > MOST ? `The first ${MOST} of ${found.length}` : found.length;
  const summary = `${count} ${found.length === 1 ? "result" : "results"} for “${asked}”.`;
  document.querySelector("input[name=q]").value = asked;
  document.querySelector("#search-results").append(
    element("p", {}, asked ? summary : "Type a word in the search box."),
    element("ul", {}, ...results),
  );
})();
