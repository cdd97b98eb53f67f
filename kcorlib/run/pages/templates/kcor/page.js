// Conveniences only: the page reads the same with scripts off.
if (matchMedia("(max-width: 56rem)").matches) document.getElementById("contents").open = false;

document.getElementById("show-code").addEventListener("change", (event) => {
  for (const code of document.querySelectorAll(".code")) code.open = event.target.checked;
});

const leadingNumber = (text) =>
  Number(text.replaceAll("−", "-").replaceAll(",", "").match(/^<?\s?(-?[\d.]+(e[-+]?\d+)?)(%|\s|$)/)?.[1]);

for (const heading of document.querySelectorAll(".table th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const body = heading.closest("table").tBodies[0];
    const text = (row) => row.cells[heading.cellIndex].textContent;
    const rows = [...body.rows].sort((first, second) => {
      const [a, b] = [text(first), text(second)];
      if (a === "–" || b === "–") return (a === "–") - (b === "–");
      return sign * (leadingNumber(a) - leadingNumber(b) || a.localeCompare(b, "en", { numeric: true }));
    });
    body.append(...rows);
  });
}

const markWideTables = () => {
  for (const box of document.querySelectorAll(".scroll"))
    box.parentNode.classList.toggle("wide", box.scrollWidth > box.clientWidth + 1);
};
markWideTables();
addEventListener("resize", markWideTables);
addEventListener("toggle", markWideTables, true);

// Not every browser unfolds a section for a link into it, or for printing.
const unfold = (hash) => {
  const target = document.getElementById(decodeURIComponent(hash.slice(1)));
  const fold = target?.closest(".fold:not([open])");
  if (!fold) return;
  fold.open = true;
  target.scrollIntoView();
};
unfold(location.hash);
addEventListener("hashchange", () => unfold(location.hash));
addEventListener("click", (event) => unfold(event.target.closest("a[href^='#']")?.hash ?? ""));

let foldedBeforePrint = [];
addEventListener("beforeprint", () => {
  foldedBeforePrint = [...document.querySelectorAll(".fold:not([open])")];
  for (const fold of foldedBeforePrint) fold.open = true;
  // Paper does not scroll, so a table shrinks to the width of A4, from its narrowest as printed.
  document.body.classList.add("measuring");
  for (const table of document.querySelectorAll("table")) table.style.setProperty("--fit", Math.min(1, 680 / table.offsetWidth));
  document.body.classList.remove("measuring");
});
addEventListener("afterprint", () => {
  for (const fold of foldedBeforePrint) fold.open = false;
});
