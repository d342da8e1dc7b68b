// Unpacking what the page carries (see _packing.py), and the controls.

const KINDS = ["background", "increment", "analysis", "error"];
const MOST_WORST = 5;

function bytesOf(base64) {
  const binary = atob(base64), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

async function decompressed(id) {
  const stream = new DecompressionStream("deflate"), writer = stream.writable.getWriter();
  writer.write(bytesOf(byId(id).textContent));
  writer.close();
  return new Response(stream.readable).text();
}

function unquantised({ base, step, codes }) {
  let code = 0;
  return Float64Array.from(new Int16Array(bytesOf(codes).buffer), (difference) => {
    code += difference;
    return code ? (base + code) * step : NaN;
  });
}

function unpacked(content) {
  const variables = new Map(content.variables.map((variable) => [variable.label, variable]));
  const columns = Object.entries(content.rows);
  const rows = content.rows.status.map((_, index) => {
    const row = Object.fromEntries(columns.map(([key, values]) => [key, values[index]]));
    return Object.assign(row, { index, variable: variables.get(row.variable) });
  });
  for (const line of content.planes.flatMap((plane) => Object.values(plane.outlines))) {
    Object.assign(line, { x: unquantised(line.x), y: unquantised(line.y) });
  }
  return { ...content, rows };
}

/** The level with the most rejections, and then the most observations. */
function busiestLayer(variable) {
  const scores = (variable.levels ?? [0]).map(() => 0);
  for (const row of run.rows) {
    if (row.variable !== variable || row.frame !== view.frame) continue;
    scores[row.layer] += row.status === "rejected" ? run.rows.length : 1;
  }
  return scores.indexOf(Math.max(...scores));
}

function setVariable(variable) {
  const same = variable.levels?.indexOf(view.variable?.levels?.[view.layer]) ?? -1;
  if (variable.plane !== view.variable?.plane) extent = null;
  Object.assign(view, { variable, layer: same >= 0 ? same : busiestLayer(variable) });
}

function offer(id, titles, chosen, least = 2) {
  byId(id).replaceChildren(...titles.map((title, i) => new Option(short(title, 40), i)));
  byId(id).value = chosen;
  byId(id).parentElement.hidden = titles.length < least;
}

function drawControls() {
  const { variable } = view, fields = fieldsShown();
  const levels = (variable.levels ?? []).map((level) => `${level} ${variable.vertical.units}`);
  offer("variable", run.variables.map((one) => one.title), run.variables.indexOf(variable));
  offer("level", levels, view.layer, 1);
  offer("frame", run.frames.map((frame) => frame.title), view.frame);
  for (const button of byId("kinds").children) {
    button.hidden = !fields?.[button.value];
    button.setAttribute("aria-pressed", button.value === view.kind);
  }
  byId("kinds").hidden = byId("largest").hidden = byId("contours").parentElement.hidden = !fields;
}

function draw() {
  drawControls();
  drawStation();
  drawList();
  return drawMap();
}

/** Show an observation's reason, with the map at its variable, level and time. */
function choose(row, moveMap) {
  setVariable(row.variable);
  Object.assign(view, { row, layer: row.layer, frame: row.frame });
  if (moveMap && isPlaced(row)) lookAt(row);
  draw();
  byId("reason").scrollIntoView({ block: "nearest" });
  if (byId("map").getBoundingClientRect().top < 0 && byId("station").offsetLeft > 100) {
    byId("explorer").scrollIntoView();
  }
}

/** After a change of variable, level or time, the same station stays chosen if it is there. */
function followStation() {
  view.row = run.rows.find((row) => row.site === view.row?.site && isOnMap(row)) ?? null;
  draw();
}

function startControls() {
  for (const kind of KINDS) {
    const onclick = () => {
      view.kind = kind;
      drawControls();
      drawMap();
    };
    const title = kind[0].toUpperCase() + kind.slice(1);
    byId("kinds").append(element("button", { value: kind, onclick }, title));
  }
  const onChoice = (id, apply) => {
    byId(id).onchange = ({ target }) => {
      apply(Number(target.value));
      followStation();
    };
  };
  onChoice("variable", (i) => setVariable(run.variables[i]));
  onChoice("level", (i) => (view.layer = i));
  onChoice("frame", (i) => (view.frame = i));
  if (new Set(run.frames.map((frame) => frame.member)).size > 1) {
    byId("frame-name").textContent = "Time and member";
  }

  const worst = new Map();
  for (const row of run.rows) {
    if (row.status !== "rejected" || worst.size === MOST_WORST) break;
    if (!worst.has(row.site)) worst.set(row.site, row);
  }
  const button = (row) => element("button", { onclick: () => choose(row, true) }, short(nameOf(row)));
  if (worst.size) byId("worst").append("See why: ", ...[...worst.values()].map(button));
}

async function start() {
  const [data, library] = await Promise.all(["data", "library"].map(decompressed));
  document.head.append(element("script", { textContent: library }));
  run = unpacked(JSON.parse(data));
  setVariable(run.variables[0]);
  byId("explorer").hidden = false;
  startControls();
  startList();
  await draw();
  listenToMap();
  startCharts();
  document.body.dataset.ready = "yes";
}

start().catch((error) => {
  byId("failure").textContent = `This browser could not draw the map: ${error}`;
  byId("failure").hidden = false;
  throw error;
});
