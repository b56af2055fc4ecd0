// Making elements. Text always stays text.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A verdict's HTML comes from the Python in which the reader's code runs, so it is not trusted.
// This rebuilds its boxes, text and formulae, and nothing that could run or fetch.
function harmless(html) {
  const TAGS = /^(div|span|p|pre|code|br|b|i|em|strong|ol|ul|li|table|tbody|tr|td|th)$/;
  const MATH_TAGS = /^(math|m[inos]|mtext|mspace|mrow|mfrac|msqrt|mroot|mstyle|mpadded|mphantom|menclose|msub|msup|msubsup|munder|mover|munderover|mtable|mtr|mtd)$/;
  const ATTRIBUTES = /^(class|displaystyle|scriptlevel|mathvariant|stretchy|fence|form|accent|largeop|movablelimits|[lr]space|m(in|ax)size|width|linethickness|columnalign|notation)$/;

  function rebuilt(node) {
    if (node.nodeType !== Node.ELEMENT_NODE) return node.textContent;
    if (!TAGS.test(node.localName) && !MATH_TAGS.test(node.localName)) return node.outerHTML;
    const copy = document.createElementNS(node.namespaceURI, node.localName);
    for (const { name, value } of node.attributes) {
      if (ATTRIBUTES.test(name)) copy.setAttribute(name, value);
    }
    copy.append(...[...node.childNodes].map(rebuilt));
    return copy;
  }

  const inert = element("template", { innerHTML: html });
  return element("div", {}, ...[...inert.content.childNodes].map(rebuilt));
}
