// A table that is wider than the page gets smaller type. If that is not enough, each row becomes a block of labelled values.

function fitTable(box) {
  box.classList.remove("tight", "stacked");
  for (const remedy of ["tight", "stacked"]) {
    if (box.scrollWidth > box.clientWidth) box.classList.add(remedy);
  }
  if (!box.classList.contains("stacked")) return;
  const headings = [...box.querySelectorAll("thead th")].map((heading) => heading.textContent);
  for (const cell of box.querySelectorAll("tbody td")) cell.dataset.heading = headings[cell.cellIndex];
}

function fitTables() {
  for (const box of document.querySelectorAll(".rows")) {
    const width = box.closest("details:not([open])") ? 0 : box.clientWidth;
    if (width && String(width) !== box.dataset.fitted) {
      fitTable(box);
      box.dataset.fitted = box.clientWidth;
    }
  }
}

fitTables();
for (const event of ["resize", "toggle", "change"]) addEventListener(event, fitTables, { capture: true });
