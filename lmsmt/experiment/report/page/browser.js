// The sentence browser. Text enters the page as text nodes, except in the trees, which lmsmt has escaped.
const PAGE_SIZE = 50;
const LARGEST_GRID = 40000;
const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

async function load() {
  const bytes = Uint8Array.from(atob(byId("data").textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const { systems, languages, metric, sentences } = await load();
const [sourceLanguage, targetLanguage] = languages.map((code) => code.replace("_", "-"));

// Spaces do not count, so that a search finds Chinese and Japanese however they are cut into words.
const folded = (text) => text.normalize("NFKC").toLowerCase().replace(/\s/g, "");
sentences.forEach((sentence, index) => {
  const outputs = sentence.outputs.map((output) => output.pieces.map(([text]) => text).join(""));
  sentence.line = index + 1;
  sentence.searched = [sentence.source, ...sentence.references, ...outputs].map(folded).join("\n");
});

const orders = new Map([["Line", (each) => each.line], ["Length", (each) => each.source.length]]);
systems.forEach((name, at) => {
  orders.set(`${metric.title} of ${name}`, ({ outputs }) => outputs[at].score);
  if (at) orders.set(`Gain of ${name}`, ({ outputs }) => metric.sign * (outputs[at].score - outputs[0].score));
  orders.set(`Suspected errors of ${name}`, ({ outputs }) => outputs[at].suspected);
});

function shaded([text, probability, differs]) {
  const word = differs ? element("ins", {}, text) : text;
  if (!probability) return word;
  const title = `${Math.round(100 * probability)}% error probability`;
  return element("mark", { title, style: `--error: ${probability}` }, word);
}

function linkGrid({ tokens, words, links }) {
  if (tokens.length * words.length > LARGEST_GRID) return "The sentence is too long for a grid.";
  const linked = new Set(links.map(String));
  const cell = (i, j) => element("td", { className: linked.has(`${i},${j}`) ? "linked" : "" });
  const head = ["", ...tokens].map((token) => element("th", { lang: sourceLanguage }, token));
  const rows = words.map((word, j) =>
    element("tr", {}, element("th", { lang: targetLanguage }, word), ...tokens.map((_, i) => cell(i, j))));
  return element("table", { className: "grid" }, element("tr", {}, ...head), ...rows);
}

function contributionTable({ contributions }) {
  const values = Object.values(contributions);
  const largest = Math.max(...values.map(Math.abs)) || 1;
  const row = (name, value, ...bar) =>
    element("tr", {}, element("th", {}, name), element("td", {}, value.toFixed(2)), element("td", {}, ...bar));
  const rows = Object.entries(contributions).map(([name, value]) => {
    const style = `width: ${(5 * Math.abs(value)) / largest}rem`;
    return row(name, value, element("div", { className: value < 0 ? "bar negative" : "bar", style }));
  });
  return element("table", { className: "contributions" }, ...rows, row("Total", values.reduce((a, b) => a + b, 0)));
}

function explanation(output, at) {
  if (!output.tree) return [];
  const tree = element("div", { lang: sourceLanguage, innerHTML: output.tree });
  const pictures = [tree, linkGrid(output), contributionTable(output)].map((picture) =>
    element("div", { className: "picture" }, picture));
  return [element("h3", {}, systems[at]), element("div", { className: "pictures" }, ...pictures)];
}

function entry({ line, source, references, outputs }) {
  const row = (label, lang, content, score = "") => [
    element("span", { className: "label" }, label),
    element("span", { className: "text", lang, dir: "auto" }, ...content),
    element("span", { className: "label" }, score),
  ];
  const rows = [
    row(`Line ${line}`, sourceLanguage, [source]),
    ...references.map((reference) => row("Reference", targetLanguage, [reference])),
    ...outputs.map(({ pieces, score }, at) =>
      row(systems[at], targetLanguage, pieces.map(shaded), `${metric.title} ${score.toFixed(1)}`)),
  ];
  const details = element("details", {}, element("summary", {}, ...rows.flat()));
  details.addEventListener("toggle", () => details.append(...outputs.flatMap(explanation)), { once: true });
  return details;
}

let chosen = sentences;
let first = 0;

function show(start) {
  first = start;
  const page = chosen.slice(first, first + PAGE_SIZE);
  byId("list").replaceChildren(...page.map(entry));
  byId("list").scrollTop = 0;
  byId("shown").textContent = page.length ? `${first + 1}–${first + page.length} of ${chosen.length}` : "No match";
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE_SIZE >= chosen.length;
}

function choose() {
  const query = folded(byId("search").value);
  const key = orders.get(byId("order").value);
  const sign = byId("descending").checked ? -1 : 1;
  chosen = sentences.filter((each) => each.searched.includes(query)).sort((a, b) => sign * (key(a) - key(b)));
  show(0);
}

byId("order").append(...[...orders.keys()].map((name) => element("option", { value: name }, name)));
for (const id of ["search", "order", "descending"]) byId(id).addEventListener("input", choose);
byId("previous").addEventListener("click", () => show(first - PAGE_SIZE));
byId("next").addEventListener("click", () => show(first + PAGE_SIZE));
choose();
