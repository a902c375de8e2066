// Which regions, participants or runs fit what was typed, and the search above a table, which keeps those rows.

const SIDES = { l: "L", lh: "L", left: "L", r: "R", rh: "R", right: "R" };
const ENTITY = /(?<![a-z0-9])(sub|ses|task|acq|ce|rec|dir|run|echo|part|proc|space|res|den|atlas|stat|desc)-([a-z0-9]+)/g;
const isNumber = (word) => /^\d+$/.test(word);

function folded(text) {
  return text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
}

// "7Networks_LH_Vis07" has the words 7networks, lh, vis and 7.
function wordsOf(text) {
  const words = folded(text).replace(/(\p{L})(\d)/gu, "$1 $2").match(/[\p{L}\p{N}]+/gu) ?? [];
  return words.map((word) => (isNumber(word) ? String(Number(word)) : word));
}

// "DefaultA" also has the words default and a.
function innerWordsOf(text) {
  return wordsOf(text.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2"));
}

// The first of each key counts, since a row starts with its own name.
function entitiesOf(text) {
  return new Map([...text.matchAll(ENTITY)].reverse().map(([, key, label]) => [key, label.replace(/^0+(?=\d)/, "")]));
}

// A run's name also finds its participant, whose row has only some of its entities.
function hasEntities(text, entities) {
  const own = entitiesOf(folded(text));
  const shared = [...entities].filter(([key]) => own.has(key));
  return shared.length > 0 && shared.every(([key, label]) => own.get(key) === label);
}

function hasWords({ text, side }, words, asWholeWords) {
  const own = wordsOf(text);
  const times = (list, word) => list.filter((each) => each === word).length;
  return words.every((word) => {
    if (Object.hasOwn(SIDES, word)) return side ? side === SIDES[word] : own.some((each) => SIDES[each] === SIDES[word]);
    if (isNumber(word)) return times(own, word) >= times(words, word);
    return asWholeWords ? own.includes(word) || innerWordsOf(text).includes(word) : folded(text).includes(word);
  });
}

// Whether each item fits: by its exact name or label value, or else by whole words, or else by parts of words.
// An item has a text, and a region also a name, a side and an index, which is its label value.
function fitting(items, typed) {
  const query = folded(typed).replace(/^["']|["']$/g, "");
  const entities = entitiesOf(query);
  const words = wordsOf(entities.size ? query.replace(/^.*[\\/]|_[a-z]+\.[a-z.]+$|\.html$/g, "").replace(ENTITY, "") : query);
  const exact = items.map(({ name, index }) => Boolean(name) && [folded(name), String(index)].includes(query));
  if (exact.includes(true)) return exact;
  if (!words.length && !entities.size) return items.map(({ text }) => folded(text).includes(query));
  const byWords = (asWholeWords) =>
    items.map((item) => (!entities.size || hasEntities(item.text, entities)) && hasWords(item, words, asWholeWords));
  const whole = byWords(true);
  return whole.includes(true) ? whole : byWords(false);
}

function countFound(found) {
  return `${found.filter(Boolean).length} of ${found.length} found`;
}

for (const search of document.querySelectorAll("[data-searched] .search")) {
  const input = search.querySelector("input");
  search.hidden = false;
  input.addEventListener("input", () => {
    const rows = [...search.closest("[data-searched]").querySelector("table").tBodies[0].rows];
    const textOf = (row) => row.dataset.words ?? [...row.querySelectorAll(".text")].map((cell) => cell.textContent).join(" ");
    const found = fitting(rows.map((row) => ({ ...row.dataset, text: textOf(row) })), input.value);
    rows.forEach((row, i) => (row.hidden = !found[i]));
    search.querySelector("output").value = input.value.trim() ? countFound(found) : "";
  });
}
