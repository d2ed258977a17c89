const collator = new Intl.Collator(undefined, { numeric: true });

// Sort the rows by the column of this heading. A second click reverses the order.
function sortBy(table, header) {
  const descending = header.getAttribute("aria-sort") === "ascending";
  const numeric = header.cellIndex >= table.dataset.labels;
  const keyed = [...table.tBodies[0].rows].map((row) => {
    const text = row.cells[header.cellIndex].textContent;
    return { row, text, number: numeric ? parseFloat(text.replaceAll(",", "")) : NaN };
  });
  keyed.sort((a, b) => (a.number - b.number || collator.compare(a.text, b.text)) * (descending ? -1 : 1));
  table.tBodies[0].append(...keyed.map((item) => item.row));
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

for (const header of document.querySelectorAll("table.sortable th")) {
  header.addEventListener("click", () => sortBy(header.closest("table"), header));
}

// A search box hides the rows that do not contain all of its words.
for (const input of document.querySelectorAll("input[data-filters]")) {
  const rows = [...document.getElementById(input.dataset.filters).tBodies[0].rows];
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/);
    rows.forEach((row, index) => (row.hidden = !words.every((word) => texts[index].includes(word))));
    input.nextElementSibling.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
  });
}

// A reader cannot unfold a table on paper, so all are unfolded before printing.
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
