// Plotly, loaded on first use and styled like the page.

import { el } from "./dom.js";

const TEAL = "#0f766e";
const PALE_TEAL = "rgba(15, 118, 110, 0.13)";
export const AMBER = "#f3b56b";
export const INK = "#17212b";

// Plotly injects a style sheet for maps, which our content policy forbids, unless this id is taken.
const MAP_STYLE_ID = "9f215cf04c5486422605d13261cb87401f4e7763b6296af81e98efbc0130da53";

let library;

function plotly() {
  if (!library) {
    document.head.append(el("meta", { id: MAP_STYLE_ID }));
    library = import("./plotly.min.js").then(() => window.Plotly);
  }
  return library;
}

export const axis = (title, more = {}) => ({
  title: { text: title, standoff: 10, font: { size: 12 } },
  gridcolor: "#edf0f3",
  zerolinecolor: "#c9d0d8",
  hoverformat: ",.2f",
  ticklabelstandoff: 4,
  automargin: true,
  fixedrange: true,
  ...more,
});

export const line = (name, x, y, stroke, more = {}) => ({
  name,
  x,
  y,
  mode: "lines",
  line: { color: TEAL, width: 2.2, ...stroke },
  fillcolor: PALE_TEAL,
  ...more,
});

/** A place for a chart. It follows its own width, and frees the chart when it leaves the page. */
class ChartFrame extends HTMLElement {
  #sizes = new ResizeObserver(() => this.data && this.clientWidth && window.Plotly.Plots.resize(this));

  connectedCallback() {
    this.#sizes.observe(this);
  }

  disconnectedCallback() {
    this.#sizes.disconnect();
    window.Plotly?.purge(this);
  }

  async draw(traces, layout) {
    const Plotly = await plotly();
    if (!this.isConnected) return;
    const style = {
      font: { family: getComputedStyle(this).fontFamily, size: 11.5, color: "#566270" },
      margin: { l: 8, r: 12, t: 8, b: 8 },
      legend: {
        orientation: "h",
        traceorder: "normal",
        x: 0,
        y: 1.02,
        yanchor: "bottom",
        itemclick: false,
        itemdoubleclick: false,
      },
      hovermode: "x unified",
      hoverlabel: { bgcolor: "#fff", bordercolor: "#c9d0d8", font: { color: INK }, namelength: -1 },
      dragmode: false,
    };
    await Plotly.react(this, traces, { ...style, ...layout }, { displayModeBar: false });
  }
}

customElements.define("chart-frame", ChartFrame);

/** `description` stands in for the picture in a screen reader. */
export function chart(size, description, traces, layout) {
  const frame = el(`chart-frame.${size}`, { role: "img", "aria-label": description });
  if (traces) frame.draw(traces, layout);
  return frame;
}
