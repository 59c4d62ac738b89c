// A click on a header sorts the table of cases by that column, and a second one reverses it.
const headers = [...document.querySelectorAll("#cases th")];
headers.forEach((header, column) => header.addEventListener("click", () => {
  const sign = header.ariaSort === "ascending" ? -1 : 1;
  const key = row => row.cells[column].dataset.key ?? row.cells[column].textContent;
  const order = (a, b) => isNaN(a - b) ? a.localeCompare(b, "en", {numeric: true}) : a - b;
  const body = header.closest("table").tBodies[0];
  // Cells without a value stay at the end.
  body.append(...[...body.rows].sort((a, b) => !key(a) - !key(b) || sign * order(key(a), key(b))));
  headers.forEach(each => each.ariaSort = null);
  header.ariaSort = sign > 0 ? "ascending" : "descending";
}));
