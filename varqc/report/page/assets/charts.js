// The histograms of departures, and the cost by iteration.

function drawHistogram(target, { centres: x, before, after, rejected, assumed }) {
  const bars = (name, y, color) => ({ type: "bar", name, x, y, marker: { color } });
  const line = (name, y, style) => ({ mode: "lines", name, x, y, line: { color: BLUE, ...style } });
  const traces = [
    after && bars("O − A", after, "#c8c8c8"),
    bars(after ? "O − A, rejected" : "rejected", rejected, RED),
    line("O − B", before.map((number) => number || 0.1), { shape: "hvh", width: 1.5 }),
    assumed && line("O − B as assumed", assumed, { dash: "dash", width: 1 }),
  ];
  const top = Math.log10(Math.max(...before, ...(after ?? [])));
  chart(target, traces.filter(Boolean), {
    barmode: "overlay", bargap: 0, hovermode: false,
    xaxis: { title: { text: "departure / observation error" } },
    yaxis: { title: { text: "count" }, type: "log", range: [-0.3, top + 0.3], dtick: 1 },
  });
}

function drawCost(target, history) {
  let iteration = 0;
  const x = history.stage.map((stage, i) => (iteration += stage === history.stage[i - 1]));
  const terms = [
    ["cost", "J", "black"],
    ["observation_cost", "observation term", ORANGE],
    ["background_cost", "background term", BLUE],
  ];
  const mode = iteration ? "lines" : "markers";
  chart(target, terms.map(([key, name, color]) => ({ name, mode, x, y: history[key], line: { color } })),
    { xaxis: { title: { text: "iteration" } }, yaxis: { title: { text: "cost" }, type: "log" } });
}

/** Each is drawn when it first comes into sight. */
function startCharts() {
  const whenSeen = (target, draw) => {
    const observer = new IntersectionObserver((entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      observer.disconnect();
      draw();
    });
    target.append(element("span", {}));
    observer.observe(target);
  };
  document.querySelectorAll(".histogram").forEach((target, i) => {
    const { histogram } = run.variables[i];
    if (histogram) whenSeen(target, () => drawHistogram(target, histogram));
  });
  if (byId("cost")) whenSeen(byId("cost"), () => drawCost(byId("cost"), run.frames[0].cost));
}
