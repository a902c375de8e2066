// The pointer, or the arrow keys, on a matrix: which pair a cell is, and its values.

const readout = document.getElementById("readout");
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const places = new WeakMap(); // the cell at which each figure was left
let pointed = null;

function node(tag, className, ...content) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...content); // strings become text, never markup
  return made;
}

function described([name, network, hemisphere]) {
  const about = [network, { L: "left", R: "right" }[hemisphere]].filter(Boolean).join(", ");
  return node("div", "name", name, node("span", "", about && ` (${about})`));
}

function drawCursors(matrix, row, column) {
  for (const each of matrix.closest("figure").querySelectorAll("[data-matrix]")) {
    const { x, y, side, cell } = gridOf(each);
    const [across, down, reach] = [x + (column + 0.5) * cell, y + (row + 0.5) * cell, Math.max(cell / 2, 3)];
    const box = `M${across - reach} ${down - reach}h${2 * reach}v${2 * reach}h${-2 * reach}z`;
    overlay(each, "cursor", `${box}M${x} ${down}H${across - reach}M${across} ${y}V${down - reach}`);
  }
}

function placeReadout(matrix, row, column) {
  const box = matrix.querySelector(".cells").getBoundingClientRect();
  const cell = box.width / cellsOf(matrix).rows.length;
  const room = document.documentElement.clientWidth - readout.offsetWidth - 8;
  const [above, below] = [box.top + row * cell - 12 - readout.offsetHeight, box.top + (row + 1) * cell + 12];
  readout.style.left = `${scrollX + Math.max(8, Math.min(box.left + (column + 1) * cell + 12, room))}px`;
  readout.style.top = `${scrollY + (below + readout.offsetHeight > innerHeight ? above : below)}px`;
}

async function point(matrix, wantedRow, wantedColumn) {
  const cells = cellsOf(matrix);
  const [row, column] = [wantedRow, wantedColumn].map((i) => Math.max(0, Math.min(cells.rows.length - 1, i)));
  if (pointed?.matrix !== matrix) leave();
  const asked = (pointed = { matrix, row, column });
  places.set(matrix.closest("figure"), [row, column]);
  const values = await valuesAt(cells, row, column);
  if (pointed !== asked) return;
  const lines = values.map(([name, value]) =>
    node("div", name === matrix.dataset.matrix ? "value own" : "value", node("span", "", name), node("span", "", value)),
  );
  const names = [described(cells.rows[row]), described(cells.rows[column])];
  readout.replaceChildren(...names, node("hr", ""), node("div", "measure", cells.measure), ...lines);
  drawCursors(matrix, row, column);
  placeReadout(matrix, row, column);
}

function leave() {
  pointed?.matrix.closest("figure").querySelectorAll(".cursor").forEach((cursor) => cursor.remove());
  pointed = null;
  readout.replaceChildren();
}

for (const matrix of document.querySelectorAll("[data-matrix]")) {
  const area = matrix.querySelector(".cells");
  const follow = (event) => {
    const box = area.getBoundingClientRect();
    const cell = box.width / cellsOf(matrix).rows.length;
    point(matrix, Math.floor((event.clientY - box.top) / cell), Math.floor((event.clientX - box.left) / cell));
  };
  const place = () => places.get(matrix.closest("figure")) ?? [0, 1];
  matrix.tabIndex = 0;
  matrix.setAttribute("role", "application"); // so that a screen reader passes the arrow keys on
  area.addEventListener("pointermove", follow);
  area.addEventListener("pointerdown", follow);
  area.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && leave());
  matrix.addEventListener("focus", () => matrix.matches(":focus-visible") && point(matrix, ...place()));
  matrix.addEventListener("blur", () => pointed?.matrix === matrix && leave());
  matrix.addEventListener("keydown", (event) => {
    if (event.key === "Escape") leave();
    if (!ARROWS[event.key] || event.altKey || event.metaKey) return;
    event.preventDefault();
    const [down, across] = ARROWS[event.key].map((step) => step * (event.shiftKey ? 10 : 1));
    const [row, column] = place();
    point(matrix, row + down, column + across);
  });
}
