// The list of observations, which sorts and filters.

const PAGE = 100;
const inUnits = (title, value) =>
  ({ title, value, text: (row) => figure(value(row), row.sigma_o), number: true });
const COLUMNS = [
  { title: "station", value: nameOf },
  { title: "decision", value: (row) => STATUS[row.status] },
  { title: "variable", value: (row) => row.variable.title },
  { title: "time", value: (row) => (run.frames.length > 1 ? run.frames[row.frame].title : "") },
  { title: "type", value: (row) => row.type },
  { title: "level", value: (row) => row.pressure, text: levelOf, number: true },
  { title: "units", value: (row) => row.variable.units },
  inUnits("observed", (row) => row.observed),
  inUnits("minus background", (row) => minus(row.observed, row.background)),
  inUnits("minus prediction", (row) => minus(row.observed, row.expected)),
  inUnits("minus analysis", (row) => minus(row.observed, row.analysis)),
  { title: "deviations from prediction", number: true,
    value: (row) => (row.expected === null || row.surprise === null ? null : Math.abs(row.surprise)),
    text(row) { return figure(this.value(row), 1); } },
  { title: "probability of gross error", value: (row) => row.pge, text: (row) => percent(row.pge),
    number: true },
];
const list = { columns: [], sortedBy: null, descending: false, length: PAGE };

function rowsListed() {
  const status = byId("status").value, sought = byId("search").value.trim().toLowerCase();
  const onlyHere = byId("here").checked;
  const rows = run.rows.filter((row) => (!status || row.status === status)
    && (!onlyHere || isOnMap(row))
    && [row.station, row.type, row.file].some((text) => text.toLowerCase().includes(sought)));
  if (!list.sortedBy) return rows;
  const { value, number } = list.sortedBy, sign = list.descending ? -1 : 1;
  const compare = number ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
  return rows.sort((one, other) => {
    const a = value(one), b = value(other);
    return a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b);
  });
}

function drawList() {
  const rows = rowsListed(), shown = rows.slice(0, list.length);
  const cell = (column, row) => element("td", { className: column.number ? "n" : "" },
    column.text ? column.text(row) : column.value(row));
  const line = (row) => choice(row, list.columns.slice(1).map((column) => cell(column, row)));
  byId("list").tBodies[0].replaceChildren(...shown.map(line));
  byId("found").textContent = `${count(shown.length)} of ${count(rows.length)} shown`;
  byId("more").hidden = shown.length === rows.length;
}

function startList() {
  const isFilled = (column) => run.rows.some((row) => ![null, ""].includes(column.value(row)));
  list.columns = COLUMNS.filter(isFilled);
  const headings = list.columns.map((column) => {
    const heading = element("th", { className: column.number ? "n" : "" });
    const onclick = () => {
      list.descending = list.sortedBy === column ? !list.descending : Boolean(column.number);
      list.sortedBy = column;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", list.descending ? "descending" : "ascending");
      drawList();
    };
    heading.append(element("button", { onclick }, column.title));
    return heading;
  });
  byId("list").tHead.append(element("tr", {}, ...headings));
  if (!run.rows.some((row) => row.status === "rejected")) byId("status").value = "";
  byId("status").onchange = byId("here").onchange = drawList;
  byId("search").oninput = () => {
    if (!rowsListed().length) byId("status").value = ""; // the station sought may have been kept
    drawList();
  };
  byId("more").onclick = () => {
    list.length += 5 * PAGE;
    drawList();
  };
}
