// The strip at the top: what the graph holds, and how fast it changes.

import { byId, fill, number } from "./text.js";

const RATE_MS = 4000; // the rate is the mean over about so long
const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
  ["ms", 1],
];

let readings = [];

/** Show a response of Status. */
export function showStatus(status) {
  const kind = [
    status.directed ? "directed" : "undirected",
    status.weighted && "weighted",
    status.typed && "typed",
    status.parallel && "parallel edges",
  ];
  fill(byId("kind"), kind.filter(Boolean).join(" · "));
  fill(byId("vertex-count"), number(status.vertices));
  fill(byId("edge-count"), number(status.edges));
  fill(byId("rate"), rateOf(status.position?.offsets ?? {}));
  fill(byId("lag"), status.lag === undefined ? "log out of reach" : number(status.lag));
  byId("window").hidden = status.windowMs === undefined;
  if (status.windowMs === undefined) return;
  const [unit, ms] = UNITS.find(([, one]) => status.windowMs % one === 0);
  fill(byId("window-name"), `Clock of the ${number(status.windowMs / ms)} ${unit} window, UTC`);
  fill(
    byId("clock"),
    new Date(Number(status.clockMs)).toJSON()?.replace("T", " ").slice(0, -5) ?? "not set yet",
  );
}

/** Begin the rate anew, since the daemon that answers next may have another log. */
export function forgetRate() {
  readings = [];
}

function rateOf(offsets) {
  const now = {
    time: performance.now(),
    records: Object.values(offsets).reduce((sum, offset) => sum + Number(offset) + 1, 0),
  };
  readings = [
    ...readings.filter(({ time, records }) => now.time - time < RATE_MS && records <= now.records),
    now,
  ];
  const [first] = readings;
  if (now.time - first.time < 250) return "–";
  const rate = (1000 * (now.records - first.records)) / (now.time - first.time);
  return number(rate < 10 ? rate.toFixed(1) : Math.round(rate));
}
