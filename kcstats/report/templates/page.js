// The pages can be read without this script. It sorts and searches tables, and fits wide ones to the page.

const collator = new Intl.Collator(undefined, { numeric: true });

// Return the number by which a cell is sorted, or NaN if it is sorted as text. The worst verdict comes first.
function numberIn(cell) {
  const signs = ["✗", "?", "–", "✓"];
  const worst = signs.findIndex((sign) => cell.textContent.includes(sign));
  if (worst >= 0 && /^[✗?✓]/.test(cell.textContent)) return worst;
  return parseFloat(cell.textContent.replaceAll(",", "").replace("−", "-").replace("<", ""));
}

// Sort the rows by the column of this heading. A second click reverses the order. Numbers come before texts.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const items = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, text: cell.textContent, number: numberIn(cell) };
  });
  items.sort((a, b) => {
    const order = a.number - b.number || collator.compare(a.text, b.text);
    return isNaN(a.number) - isNaN(b.number) || direction * order;
  });
  body.append(...items.map((item) => item.row));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
}

for (const heading of document.querySelectorAll("table.sortable th")) {
  heading.addEventListener("click", () => sortBy(heading));
}

// Return the text in small letters and without accents, so that "tubitak" finds TÜBİTAK.
function plain(text) {
  const withoutAccent = { ı: "i", ł: "l", ø: "o", đ: "d", ß: "ss", æ: "ae", œ: "oe" };
  const letters = text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  return letters.replace(/[ıłøđßæœ]/g, (letter) => withoutAccent[letter]);
}

// Return the text that a search looks at. Counts and other numbers are left out.
function namesIn(row, table) {
  const cells = [...row.cells].filter((cell) => cell.cellIndex < table.dataset.labels || cell.matches(".text"));
  return plain(cells.map((cell) => cell.textContent).join(" "));
}

// Return whether the text holds the word. Digits must begin a name, so that "Lab 1" does not find "Lab 21".
function holds(text, word) {
  if (!/^\d+$/.test(word)) return text.includes(word);
  return new RegExp(`(^|[^\\p{L}\\d])${word}`, "u").test(text);
}

// A search box hides the rows that do not hold all of its words, and says so.
for (const input of document.querySelectorAll(".search input")) {
  const table = input.parentElement.nextElementSibling.querySelector("table");
  input.addEventListener("input", () => {
    const rows = [...table.tBodies[0].rows];
    const search = input.value.trim();
    const words = plain(search).split(/\s+/);
    for (const row of rows) {
      const names = namesIn(row, table);
      row.hidden = !words.every((word) => holds(names, word));
    }
    const shown = rows.filter((row) => !row.hidden).length;
    input.nextElementSibling.value = search && `The search for “${search}” shows ${shown} of ${rows.length} rows.`;
  });
}

// Return the text of a heading. A subscript is written as in the database, such as u_ref.
function textOf(heading) {
  const parts = [...(heading.querySelector("button") ?? heading).childNodes];
  return parts.map((part) => (part.nodeName === "SUB" ? "_" : "") + part.textContent).join("");
}

// Stack each table that is wider than its room: a row becomes a few lines, in which each cell has its heading.
// All tables are measured before any is changed, so that the browser lays the page out only once.
function stackWideTables(part, isTooWide) {
  const tables = [...part.querySelectorAll("table:not(.arrays table, details:not([open]) table)")];
  for (const table of tables) table.classList.remove("stacked");
  for (const table of tables.filter(isTooWide)) {
    const headings = [...table.tHead.rows[0].cells].map(textOf);
    for (const cell of table.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex];
    table.classList.add("stacked");
  }
}

const narrow = matchMedia("screen and (max-width: 44rem)");
let isPrinting = false;

function fitToScreen(part) {
  if (isPrinting) return;
  stackWideTables(part, (table) => narrow.matches && table.offsetWidth > table.parentElement.offsetWidth);
}

// A reader cannot unfold or scroll a table on paper. A4 has room for 68 em of a table's type.
function fitToPaper() {
  isPrinting = true;
  for (const part of document.querySelectorAll("details")) part.open = true;
  document.body.classList.add("measuring");
  stackWideTables(document, (table) => table.offsetWidth > 68 * parseFloat(getComputedStyle(table).fontSize));
  document.body.classList.remove("measuring");
}

fitToScreen(document);
narrow.addEventListener("change", () => fitToScreen(document));
document.addEventListener("toggle", (event) => fitToScreen(event.target), true);
addEventListener("beforeprint", fitToPaper);
addEventListener("afterprint", () => {
  isPrinting = false;
  fitToScreen(document);
});
