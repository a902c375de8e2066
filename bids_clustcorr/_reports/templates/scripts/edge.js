// The search beside a figure's matrices. One name picks out regions, and two give their edge's values.

const MOST_NAMED = 4;

function fittingRegions(cells, typed) {
  return fitting(cells.rows.map(([name, network, side, index]) => ({ text: `${name} ${network}`, name, side, index })), typed);
}

// Veil the other rows, and point at those that were found.
function pickOut(matrix, found) {
  const { x, y, side, cell } = gridOf(matrix);
  const some = found.includes(true) && found.includes(false);
  const outline = (wanted, shape) => found.map((is, row) => (some && is === wanted ? shape(y + row * cell) : "")).join("");
  overlay(matrix, "veil", outline(false, (top) => `M${x} ${top}h${side}v${cell}h${-side}z`));
  overlay(matrix, "found", outline(true, (top) => `M${x + side + 1} ${top + cell / 2}l7 -4v8z`));
}

function aboutRegions(cells, typed, found) {
  const names = cells.rows.filter((_, row) => found[row]).map(([name]) => name);
  if (!names.length) return `No region fits “${typed}”.`;
  const more = names.length > MOST_NAMED ? " and others" : "";
  return `“${typed}”, ${countFound(found)}: ${names.slice(0, MOST_NAMED).join(", ")}${more}`;
}

// The edge in this figure, and then in the section's other figures of regions.
async function aboutEdge(figure, row, column) {
  const { rows } = cellsOf(figure);
  const lines = [`${rows[row][0]} and ${rows[column][0]}`];
  for (const each of new Set([figure, ...figure.closest("section").querySelectorAll("[data-kind=region]")])) {
    const values = await valuesAt(cellsOf(each), row, column);
    const listed = values.map((pair) => pair.join(" ")).join(", ");
    lines.push(`${each.querySelector("h3").textContent} (${cellsOf(each).measure}): ${listed}`);
    places.set(each, [row, column]);
  }
  drawCursors(figure, row, column);
  return lines;
}

for (const search of document.querySelectorAll(".edge")) {
  const figure = search.closest("figure");
  const inputs = [...search.querySelectorAll("input")];
  const matrices = [...figure.querySelectorAll("[data-matrix]")];
  let found = [[], []];
  search.hidden = false;
  search.addEventListener("input", async () => {
    const cells = cellsOf(figure);
    const typed = inputs.map((input) => input.value.trim());
    const asked = (found = typed.map((text) => fittingRegions(cells, text)));
    for (const matrix of matrices) pickOut(matrix, found[0]);
    let lines = typed.flatMap((text, i) => (text ? [aboutRegions(cells, text, found[i])] : []));
    if (found.every((each) => each.filter(Boolean).length === 1)) {
      lines = await aboutEdge(figure, found[0].indexOf(true), found[1].indexOf(true));
    }
    if (asked === found) search.querySelector("[role=status]").replaceChildren(...lines.map((line) => node("p", "", line)));
  });
  search.addEventListener("keydown", (event) => {
    const row = found[0].indexOf(true);
    if (event.key !== "Enter" || event.isComposing || row < 0) return;
    const column = found[1].findIndex((fits, other) => fits && other !== row);
    const matrix = matrices.find((each) => each.getClientRects().length);
    matrix.focus();
    point(matrix, row, column);
  });
}
