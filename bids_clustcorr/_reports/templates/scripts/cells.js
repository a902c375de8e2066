// The names and values of a figure's matrices, as matrices.py packs them. They are unpacked on first use.

const NO_VALUE = -32768;
const parsed = new WeakMap();

function cellsOf(element) {
  const figure = element.closest("figure");
  if (!parsed.has(figure)) parsed.set(figure, JSON.parse(figure.querySelector("script").textContent));
  return parsed.get(figure);
}

async function inflate(packed) {
  const bytes = Uint8Array.from(atob(packed), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function textAt(bytes, place, decimals) {
  const whole = ((bytes[place] | (bytes[place + bytes.length / 2] << 8)) << 16) >> 16;
  const text = (whole / 10 ** decimals).toFixed(decimals).replace("-", "−");
  return whole === NO_VALUE ? "n/a" : whole === NO_VALUE + 1 ? `≤ ${text}` : text;
}

// Each matrix's name, and its value in one cell as text, with the value's limits if it has any.
async function valuesAt(cells, row, column) {
  cells.planes ??= Promise.all(cells.values.map(([, layers]) => Promise.all(layers.map(inflate))));
  const [long, short] = row > column ? [row, column] : [column, row];
  const place = cells.symmetric ? (long * (long + 1)) / 2 + short : row * cells.rows.length + column;
  return (await cells.planes).map((layers, i) => {
    const [value, ...limits] = layers.map((bytes) => textAt(bytes, place, cells.decimals));
    const hasLimits = limits.length && ![value, ...limits].includes("n/a");
    return [cells.values[i][0], hasLimits ? `${value} [${limits.join(", ")}]` : value];
  });
}

// Where a matrix's cells lie, in the units of its drawing.
function gridOf(matrix) {
  const [x, y, width] = ["x", "y", "width"].map((name) => Number(matrix.querySelector(".cells").getAttribute(name)));
  return { x, y, side: width, cell: width / cellsOf(matrix).rows.length };
}

// Draw over a matrix, in place of what the same class drew before.
function overlay(matrix, name, outline) {
  let path = matrix.querySelector(`.${name}`);
  if (!path) {
    path = matrix.appendChild(document.createElementNS(matrix.namespaceURI, "path"));
    path.setAttribute("class", name);
  }
  path.setAttribute("d", outline);
}
