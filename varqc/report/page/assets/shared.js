// What the other scripts share. They are joined into one, which start.js sets going.
// Input text reaches the page only as text nodes, and reaches Plotly only through literal().
"use strict";

const RED = "#c1121f", BLUE = "#1f5f99", GREY = "#8a8a8a", ORANGE = "#e07b00";
const STATUS = { used: "kept", rejected: "rejected", passive: "passive" };

/** The run: its planes, variables, frames (times and members) and rows. See _content.py. */
let run;
/** What the reader has chosen. */
const view = { variable: null, layer: 0, frame: 0, kind: "analysis", row: null };

const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const minus = (a, b) => (a === null || b === null ? null : a - b);
const isPlaced = (row) => row.x !== null && row.y !== null;
const isOnMap = (row) =>
  row.variable === view.variable && row.frame === view.frame && row.layer === view.layer;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Plotly reads tags and entities in any text that it is given. */
function literal(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function short(text, most = 24) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}

/** With enough decimals to give two digits of `scale`. */
function figure(value, scale) {
  if (value === null) return "";
  const decimals = scale > 0 ? Math.max(1 - Math.floor(Math.log10(scale)), 0) : 2;
  if (Math.abs(value) > 1e9 || decimals > 8) return value.toPrecision(4);
  return Number(value.toFixed(decimals)).toFixed(decimals).replace("-", "−");
}

const percent = (share) => (share === null ? "" : `${(100 * share).toFixed(1)}%`);

function place(row) {
  if (row.lat === null || row.lon === null) return "";
  const east = ((((row.lon + 180) % 360) + 360) % 360) - 180;
  const latitude = `${Math.abs(row.lat).toFixed(2)}°${row.lat < 0 ? "S" : "N"}`;
  return `${latitude} ${Math.abs(east).toFixed(2)}°${east < 0 ? "W" : "E"}`;
}

const nameOf = (row) => row.station || place(row) || "unnamed";
const levelOf = (row) =>
  row.pressure === null ? "" : `${row.pressure} ${row.variable.vertical.units}`;

/** A row of a table. Choosing it, or the button in its first cell, chooses the observation. */
function choice(row, cells) {
  const first = element("td", {}, element("button", {}, nameOf(row)));
  const className = row === view.row ? "choice chosen" : "choice";
  return element("tr", { className, onclick: () => choose(row, true) }, first, ...cells);
}

function chart(target, traces, layout) {
  const usual = {
    margin: { l: 55, r: 10, t: 10, b: 45 },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    showlegend: true,
    dragmode: false,
  };
  const options = { displayModeBar: false, responsive: true };
  return Plotly.newPlot(target, traces, { ...usual, ...layout }, options);
}
