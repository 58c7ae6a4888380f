// The filter over a report's results, the detail of the chosen one, and the plots of the fits' groups.
const data = JSON.parse(document.getElementById("data").textContent);
const [filterBox, rowsBox, detailBox] = ["filter", "rows", "detail"].map((id) => document.getElementById(id));
const MOST_CHOICES = 300;  // labels of a key that get a list; more get a text box
const count = (number) => number.toLocaleString("en");

function tableRow(cells, right, tag = "td") {
  return element("tr", {}, ...cells.map((text, i) => element(tag, right[i] ? { class: "n" } : {}, text)));
}

function tableBlock({ title, headers, right, rows, note, of }) {
  const cut = of > rows.length ? `The first ${rows.length} of ${of} rows. ` : "";
  const body = element("tbody", {}, ...rows.map((cells) => tableRow(cells, right)));
  const table = element("table", {}, element("caption", {}, title), element("thead", {}, tableRow(headers, right, "th")), body);
  return element("div", { class: "block" }, element("div", { class: "table" }, table), element("p", { class: "note" }, cut + note));
}

// Rows past those that the page holds are made when the filter first asks for them.
const tables = data.tables.map(({ keys, rows, rest }, place) => {
  const block = rowsBox.children[place], body = block.querySelector("tbody"), present = [...body.rows];
  const entries = rows.map(([number, output, ...labels], i) => ({
    number, output,
    key: new Map(keys.map((key, k) => [key, labels[k]])),
    words: [output, ...labels].join(" ").toLowerCase(),
    make: () => present[i] ?? tableRow(rest.rows[i - present.length], rest.right),
  }));
  block.querySelector(".cut")?.remove();
  return { block, body, entries, note: block.appendChild(element("p", { class: "note cut" })) };
});
const entries = tables.flatMap((table) => table.entries);

function rowOf(entry) {
  if (!entry.row) {
    entry.row = fill(entry.make(), { tabindex: 0 }, []);
    entry.row.addEventListener("click", () => choose(entry, true));
    entry.row.addEventListener("keydown", (event) => event.key === "Enter" && choose(entry, true));
  }
  return entry.row;
}

function choose(entry, reveal) {
  choose.last?.row.classList.remove("chosen");
  choose.last = entry;
  rowOf(entry).classList.add("chosen");
  const detail = data.details[entry.number];
  if (detail) {
    const charts = [detail.density && histogram(detail), detail.shares.length && shareBars(detail), detail.drift && convergence(detail)];
    detailBox.replaceChildren(
      element("h3", {}, detail.statement),
      element("p", { class: "note" }, detail.verdict),
      element("div", { class: "flow" }, ...charts),
      element("div", { class: "flow" }, ...detail.tables.map(tableBlock)),
    );
  } else {
    const kept = count(Object.keys(data.details).length);
    detailBox.replaceChildren(`This page holds the detail of ${kept} results, and this is not one of them. results.json has every budget.`);
  }
  if (reveal) (detailBox.querySelector(".flow") ?? detailBox).scrollIntoView({ block: "nearest" });
}

// Each control adds a test that a row must pass.
const tests = [];

function control(name, labels, read) {
  const choices = [...new Set(labels)], listed = choices.length <= MOST_CHOICES;
  const input = listed ? element("select", { name }, new Option("all"), ...choices.map((label) => new Option(label)))
    : element("input", { name, type: "search", size: 8 });
  filterBox.append(element("label", {}, `${name} `, input));
  tests.push(() => {
    const wanted = listed ? choices[input.selectedIndex - 1] : input.value.trim() || undefined;
    return (entry) => wanted === undefined || read(entry) === wanted;
  });
}

control("output", entries.map((entry) => entry.output), (entry) => entry.output);
for (const key of new Set(data.tables.flatMap((table) => table.keys))) {
  control(key, entries.filter((entry) => entry.key.has(key)).map((entry) => entry.key.get(key)), (entry) => entry.key.get(key));
}
const search = element("input", { id: "search", type: "search", placeholder: "any part of a name" });
const status = element("span", { id: "status", role: "status" });
filterBox.append(element("label", {}, "find ", search), status);
tests.push(() => {
  const words = search.value.toLowerCase().split(/\s+/);
  return (entry) => words.every((word) => entry.words.includes(word));
});

function applyFilter() {
  const active = tests.map((test) => test());
  let total = 0;
  for (const table of tables) {
    const matches = table.entries.filter((entry) => active.every((passes) => passes(entry)));
    table.body.replaceChildren(...matches.slice(0, data.most).map(rowOf));
    table.block.hidden = !matches.length;
    table.note.textContent = matches.length > data.most
      ? `The first ${count(data.most)} of ${count(matches.length)} rows. The filter finds the others.` : "";
    total += matches.length;
  }
  status.textContent = `${count(total)} of ${count(entries.length)} results`;
}

// A text box reports a change as it loses the focus, and new rows then would swallow the click that took it.
for (const input of filterBox.querySelectorAll("select, input")) {
  input.addEventListener(input.matches("select") ? "change" : "input", applyFilter);
}
applyFilter();
filterBox.hidden = entries.length < 2;
detailBox.hidden = false;
detailBox.append("Choose a row for its distribution, origin, budget and convergence.");
rowsBox.classList.add("live");

for (const box of document.querySelectorAll("[data-fit]")) {
  const fit = data.fits[box.dataset.fit], plot = element("div");
  const select = element("select", {}, ...fit.groups.map((group) => new Option(group.name)));
  const draw = () => plot.replaceChildren(fitChart(fit, fit.groups[select.selectedIndex]));
  if (fit.groups.length < fit.of) {
    box.append(element("p", { class: "note" }, `This page has room for the plots of ${fit.groups.length} of ${fit.of} groups.`));
  }
  if (fit.groups.length) {
    select.selectedIndex = Math.max(0, fit.groups.findIndex((group) => !group.lead));  // the saved figure has that one
    select.addEventListener("change", draw);
    box.append(fit.of > 1 ? element("label", {}, "group ", select) : "", plot);
    draw();
  }
  box.hidden = false;
}
