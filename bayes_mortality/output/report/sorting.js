for (const heading of document.querySelectorAll(".sortable thead th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  button.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const body = heading.closest("table").tBodies[0];
    const text = (row) => row.cells[heading.cellIndex].textContent;
    const number = (row) => parseFloat(text(row).replaceAll(",", ""));
    const byName = (a, b) => text(a).localeCompare(text(b), undefined, { numeric: true });
    const byNumber = (a, b) => number(a) - number(b);
    const order = heading.cellIndex ? byNumber : byName;
    body.append(...[...body.rows].sort((a, b) => sign * order(a, b)));
    for (const other of heading.parentNode.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
  });
}
