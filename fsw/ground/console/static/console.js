// Polls the console's server and shows what it says.
"use strict";

const POLL_MS = 150;
const KEPT_EVENTS = 500;
const TONES = { info: "", warning: "warning", error: "bad" };
const MODE_TONES = { degraded: "warning", safe: "bad" };

let state = null; // the server's last answer
let answeredMs = -Infinity;
let shown = { id: "", samples: [], events: 0, charts: [], marks: [] };

function begin(run) {
  const source = `from the ${run.has_truth ? "plant" : "estimate"}`;
  const each = (field, names, style) => names.map((name, i) => ({ name, colour: COLOURS[i], of: (sample) => sample[field][i], ...style }));
  const wheels = run.axes.map((_, i) => `${run.axes.length > 6 ? "" : "wheel "}${i + 1}`);
  const plots = [
    { title: "Pointing error (°)", note: source, log: true, lines: [{ colour: "#39434f", of: (sample) => sample.error_deg }] },
    { title: "Body rate (°/s)", note: source, lines: each("rate_deg_s", ["x", "y", "z"]) },
    {
      title: "Loop timing (µs)",
      note: `worst ticks, at ${short(run.rate_hz)} Hz`,
      log: true,
      lines: [
        { name: "flight step", colour: COLOURS[0], width: 1, of: (sample) => sample.step_us },
        { name: "late start", colour: COLOURS[1], width: 1, of: (sample) => Math.max(1, sample.lateness_us) },
      ],
    },
    { title: "Wheel speed (rpm)", note: "as measured; a red line marks an alarm", wide: true, lines: each("speed_rpm", wheels) },
    {
      title: "Motor torque (N m)",
      note: `thin: commanded; broad: delivered${run.has_truth ? "" : " (estimated)"}`,
      wide: true,
      lines: [
        ...each("delivered_nm", wheels, { name: null, width: 5 }).map((line) => ({ ...line, colour: `${line.colour}55` })),
        ...each("commanded_nm", wheels, { width: 1 }),
      ],
    },
  ];
  const torquers = (run.devices ?? []).filter((id) => id.startsWith("torquer")).map((id) => titleOf(id).toLowerCase());
  if (torquers.length) plots.push({ title: "Torquer dipole (A m²)", note: "as commanded", wide: true, lines: each("dipole_a_m2", torquers) });
  for (const id of ["charts", "tiles", "events"]) byId(id).replaceChildren();
  shown = { id: run.run, samples: [], events: 0, marks: [], charts: plots.map((plot) => new Chart(byId("charts"), plot)) };
  byId("name").textContent = run.name;
  byId("name").title = run.description;
  document.title = `${run.name} – gyrostat console`;
  say(byId("rig"), run.hardware ? "warning" : "", run.hardware ? "REAL WHEELS" : "Simulated");
  if (stoppedAt !== null) forgetStop();
  offerCommands(run);
}

function showTile(device, i) {
  let tile = byId("tiles").children[i];
  if (!tile) {
    tile = byId("tiles").appendChild(byId("tile").content.firstElementChild.cloneNode(true));
    tile.id = device.id;
    tile.querySelector("h3").append(...(device.id.startsWith("wheel") ? [swatch(COLOURS[i])] : []), titleOf(device.id));
  }
  tile.className = `tile ${device.tone}`;
  tile.querySelector(".state").textContent = device.state;
  tile.querySelector(".detail").textContent = device.detail;
  for (const button of tile.querySelectorAll("button")) {
    button.hidden = !device.offers;
    button.disabled = !device.offers?.[button.value];
    button.onclick = () => order({ [button.value]: i + 1 });
  }
}

function showEvents(events) {
  const list = byId("events");
  for (const event of events) {
    const row = make("li");
    row.append(make("time", `${event.time_s.toFixed(2)} s`), make("span", event.text, TONES[event.severity]));
    list.prepend(row);
    shown.events = event.number;
  }
  while (list.children.length > KEPT_EVENTS) list.lastChild.remove();
}

function showConcerns(concerns) {
  const sentences = concerns.map(({ text }) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`);
  say(byId("concerns"), "warning", sentences.join(" "));
}

function show({ run, now, samples, events, concerns, age_s }) {
  if (!run) return;
  if (run.run !== shown.id) begin(run);
  showConcerns(concerns);
  showEvents(events);
  if (!now) return;
  shown.samples = [...shown.samples, ...samples].filter((sample) => sample.time_s >= now.time_s - WINDOW_S);
  say(byId("mode"), MODE_TONES[now.mode] ?? "", now.mode);
  say(byId("error"), "", now.error_deg === null ? "no target" : `${short(now.error_deg)}°`);
  say(byId("time"), "", `${now.time_s.toFixed(1)} / ${short(run.duration_s)} s`);
  say(byId("missed"), now.missed_deadlines ? "warning" : "", String(now.missed_deadlines));
  now.devices.forEach(showTile);
  byId("resume").disabled = now.mode !== "safe";
  if (stoppedAt !== null && now.time_s > stoppedAt && now.mode !== "safe") forgetStop();
  // A stop that was answered too late for the button to hear of it.
  if (unheard && now.mode === "safe" && samples.length && age_s < 1) confirmStop("The run is in safe mode", now.time_s);
  if (document.hidden) return;
  shown.charts.forEach((chart) => chart.draw(shown.samples, now.alarms_s));
  drawBody(byId("body"), run.axes, now);
}

// [the link's state, its tone, its badge, the banner]
function judgeLink() {
  const silence_s = (performance.now() - answeredMs) / 1000;
  if (state?.summary) {
    const { outcome, reason, log } = state.summary;
    const but = outcome === "ok" && state.concerns.length ? ", but with the concerns above" : "";
    const text = `The run has ended: ${outcome.replaceAll("_", " ")}${reason ? ` (${reason})` : ""}${but}.`;
    return ["ended", outcome === "ok" ? "" : "bad", "Ended", log ? `${text} See it with: fsw report ${log}` : text];
  }
  if (!state?.now) {
    const hint = state?.run || state?.endpoint.startsWith("ipc:") ? "It may be compiling its kernels." : "Start one with: fsw run CONFIG --realtime --listen";
    if (state && silence_s > 2) return ["waiting", "bad", "No server", "The console's server does not answer."];
    return ["waiting", "", "Waiting", state?.ignored ?? `Waiting for a run. ${hint}`];
  }
  const age_s = state.age_s + silence_s;
  if (age_s > Math.max(1, 2.5 / state.run.telemetry_hz)) {
    const who = silence_s > 1 ? "The console's server" : "The run";
    return ["stale", "bad", "STALE", `STALE DATA: ${who} has been silent for ${age_s.toFixed(0)} s. What you see is not what the wheels are doing now.`];
  }
  return ["live", "good", "LIVE", state.takes_commands ? "" : "This console only watches: it has no command socket, so STOP cannot work."];
}

function showLink() {
  const [link, tone, badge, banner] = judgeLink();
  document.body.dataset.link = link;
  say(byId("link"), tone, badge);
  say(byId("banner"), link === "live" ? "warning" : tone, banner);
  if (link === "ended" && stoppedAt !== null) forgetStop();
  const closed = link !== "live" || !state.takes_commands;
  for (const control of [byId("commands"), ...document.querySelectorAll(".tile fieldset")]) control.disabled = closed;
}

async function poll() {
  const seen = new URLSearchParams({ run: shown.id, samples: shown.samples.at(-1)?.number ?? 0, events: shown.events });
  try {
    const answer = await (await fetch(`state?${seen}`, { signal: AbortSignal.timeout(5000) })).json();
    const receivedMs = performance.now();
    show(answer);
    [state, answeredMs] = [answer, receivedMs]; // only what was drawn counts as fresh
  } catch (error) {
    console.debug(error);
  }
  showLink();
  setTimeout(poll, POLL_MS);
}

setInterval(showLink, 250);
poll();
