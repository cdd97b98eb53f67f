
// A figure that is saved leaves the page's labels behind, so they are written under it.
const notesFor = (image) => {
  const text = (selector) => document.querySelector(selector)?.textContent;
  const headings = [...document.querySelectorAll("main :is(h1, h2, h3)")];
  const heading = headings.findLast((h) => h.compareDocumentPosition(image) & Node.DOCUMENT_POSITION_FOLLOWING);
  const title = /^$|^<.*>$|^A figure$|^No description/s.test(image.alt) ? heading.textContent : image.alt;
  const input = document.body.dataset.input;
  const source = [text("h1"), text(".study"), input && `Data: ${input}`].filter(Boolean).join(" · ");
  const caption = image.closest("figure")?.querySelector("figcaption")?.textContent;
  return { title, caption, source, labels: text(".labels") };
};

const labelledSvg = (image, { title, caption, source, labels }) => {
  const width = Math.max(image.naturalWidth, 320), ruler = document.createElement("canvas").getContext("2d");
  const make = (name, attributes, ...children) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.append(...children);
    return element;
  };
  const size = { width: image.naturalWidth, height: image.naturalHeight };
  let drawing = make("image", { href: image.src, ...size });
  const [, base64, encoded] = image.src.match(/^data:image\/svg\+xml(;base64)?,(.*)/s) ?? [];
  if (encoded) { // nested whole, so that it can still be edited
    const bytes = () => Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0));
    const markup = base64 ? new TextDecoder().decode(bytes()) : decodeURIComponent(encoded);
    drawing = new DOMParser().parseFromString(markup, "image/svg+xml").documentElement;
    for (const [key, value] of Object.entries(size)) drawing.setAttribute(key, value);
  }
  const lines = [], points = Math.max(11, width / 75);
  let y = size.height;
  const notes = [[title, "bold", "#1d2329"], [caption, "normal", "#1d2329"], [source, "normal", "#56606a"], [labels, "bold", "#6a2c85"]];
  for (const [note, weight, fill] of notes) {
    ruler.font = `${weight} ${points}px sans-serif`;
    const rows = [];
    for (const word of note?.match(/\S{1,30}\s*/g) ?? [])
      rows.length && ruler.measureText(rows.at(-1) + word).width < 0.9 * width ? rows.push(rows.pop() + word) : rows.push(word);
    for (const row of rows) lines.push(make("text", { x: 8, y: (y += 1.35 * points), fill, style: `font: ${ruler.font}` }, row));
  }
  const height = Math.ceil(y + points), paper = make("rect", { width, height, fill: "white" });
  const svg = make("svg", { width, height, viewBox: `0 0 ${width} ${height}` }, make("title", {}, title), paper, drawing, ...lines);
  return new Blob([new XMLSerializer().serializeToString(svg)], { type: "image/svg+xml" });
};

const asPng = async (svg) => {
  const image = Object.assign(new Image(), { src: URL.createObjectURL(svg) });
  await image.decode();
  const canvas = Object.assign(document.createElement("canvas"), { width: 3 * image.width, height: 3 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
};

for (const image of document.querySelectorAll("main img:not(a img, td img)")) {
  const frame = Object.assign(document.createElement("span"), { className: "savable" });
  const buttons = Object.assign(document.createElement("span"), { className: "save" });
  frame.style.gridColumn = image.style.gridColumn;
  image.replaceWith(frame);
  frame.append(image, buttons);
  for (const kind of ["svg", "png"]) {
    const button = buttons.appendChild(document.createElement("button"));
    button.dataset.kind = kind.toUpperCase();
    button.ariaLabel = `Save as ${button.dataset.kind}`;
    button.addEventListener("click", async () => {
      const notes = notesFor(image), svg = labelledSvg(image, notes);
      const name = `${notes.title} ${document.querySelector("h1").textContent}`.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 100);
      const href = URL.createObjectURL(kind === "svg" ? svg : await asPng(svg));
      Object.assign(document.createElement("a"), { href, download: `${name}.${kind}` }).click();
    });
  }
}
