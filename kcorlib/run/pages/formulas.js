// Runs MathJax with no browser. formulas.py supplies `read`, loads MathJax, and calls `typeset`.
globalThis.global = globalThis;
globalThis.MathJax = {
  loader: {
    paths: { mathjax: "" },
    require: (file) => (0, eval)(call_python("read", file)),
    load: ["adaptors/liteDOM", "input/tex-full", "output/svg", "output/svg/fonts/tex.js", "a11y/assistive-mml"],
  },
  tex: {
    inlineMath: [["$", "$"], ["\\(", "\\)"]],
    // With the first two a slip would pass unnoticed. The others load what is loaded already.
    packages: { "[-]": ["noerrors", "noundefined", "require", "autoload"], "[+]": ["tagformat"] },
    macros: { require: ["", 1] },
  },
  svg: { fontCache: "global" },
  startup: { typeset: false },
};

// JupyterLab has MathJax 4, which breaks a line at any \\. This version does so only in a table.
function breakLines({ data: { root, nodeFactory } }) {
  const node = (kind, children) => nodeFactory.create("node", kind, children);
  const isBreak = (child) => child.isKind("mspace") && child.attributes.get("linebreak") === "newline";
  const rows = new Set();
  root.walkTree((child) => isBreak(child) && rows.add(child.parent));
  for (const row of rows) {
    const lines = [[]];
    for (const child of row.childNodes) isBreak(child) ? lines.push([]) : lines.at(-1).push(child);
    const table = node("mtable", lines.filter((line) => line.length).map((line) => node("mtr", [node("mtd", line)])));
    table.attributes.set("displaystyle", row.attributes.get("displaystyle") ?? root.attributes.get("display") === "block");
    row.setChildren([table]);
  }
  if (rows.size) root.setInheritedAttributes({}, root.attributes.get("display") === "block", 0, false);
}

// A formula can come from the data, by way of a table, so it may link but may run no script.
function dropScripts({ data: { root } }) {
  root.walkTree(({ attributes }) => {
    if (attributes?.getExplicit("href") && !/^(#|https?:)/.test(attributes.get("href"))) attributes.set("href", "#");
  });
}

// `texts` are those of one notebook, within which macros and labels hold.
function typeset(texts, name) {
  const { startup, config } = MathJax, { adaptor } = startup, reasons = new Map();
  config.tex.tagformat = { id: (label) => `equation-${name}-${label}`.replace(/[^\w-]/g, "_") };
  config.tex.formatError = (jax, error) => {
    reasons.set(jax.latex, error.message);
    return jax.formatError(error);
  };
  startup.input = startup.getInputJax();
  startup.output = startup.getOutputJax();
  for (const filter of [breakLines, dropScripts]) startup.input[0].postFilters.add(filter);
  const page = startup.getDocument(texts.map((text) => `<p>${text}</p>`).join(""));
  const paragraphs = adaptor.childNodes(adaptor.body(page.document));
  page.render();
  for (const { math, start, end, root, typesetRoot } of page.math) {
    const unlabelled = /\\(eq)?ref\b/.test(math) && root.toString().includes("???");
    const reason = unlabelled ? "No formula with a tag has this label" : reasons.get(math);
    if (!reason) continue;
    const source = start.delim + math + end.delim;
    adaptor.replace(adaptor.node("code", { class: "slip", title: reason.replaceAll("&", "&amp;") }, [adaptor.text(source)]), typesetRoot);
  }
  const glyphs = adaptor.childNodes(startup.output.fontCache.getCache());
  return {
    html: paragraphs.map((paragraph) => adaptor.innerHTML(paragraph)),
    glyphs: glyphs.map((glyph) => adaptor.outerHTML(glyph)),
    style: adaptor.textContent(startup.output.styleSheet(page)),
  };
}
