// The command forms. Every command names the run that is on the screen, so that no other run obeys it.
"use strict";

const SIZE_LABELS = { value: "Share left", torque_nm: "Torque (N m)", speed_rpm: "Speed (rpm)", rate_deg_s: "Rate (°/s)",
  turn_deg: "Turn (°)", dipole_a_m2: "Dipole (A m²)", field_nt: "Field (nT)" };
const faultForm = byId("inject").elements;
let commanded = null; // the run's description
let sending = false;

// One at a time, which leaves the browser a connection for the stop button.
async function order(command) {
  if (sending) return;
  sending = true;
  say(byId("reply"), "", "Sent…");
  const reply = await send({ ...command, run: commanded.run });
  sending = false;
  if (reply.accepted) say(byId("reply"), "good", `Accepted: ${reply.text}`);
  else say(byId("reply"), "bad", `${reply.accepted === null ? "Not acknowledged" : "Refused"}: ${reply.text}`);
}

function offerCommands(run) {
  commanded = run;
  const wheels = run.axes.map((_, i) => new Option(`Wheel ${i + 1}`, `wheel${i + 1}`));
  const others = (run.devices ?? []).filter((id) => !/^(wheel|imu)/.test(id));
  faultForm.device.replaceChildren(...wheels, new Option("IMU", "imu"), ...others.map((id) => new Option(titleOf(id), id)));
  byId("aim").hidden = !run.targets?.length;
  byId("aim").elements.target.replaceChildren(...(run.targets ?? []).map((name) => new Option(name, name)));
  byId("coast").hidden = !run.devices?.includes("torquer1");
  byId("injection").disabled = Boolean(run.injection_refusal);
  byId("no-injection").textContent = run.injection_refusal ? `Note: ${run.injection_refusal}` : "";
  say(byId("reply"), "", "");
  offerKinds();
}

const titleOf = (id) => (id === "imu" ? "IMU" : id[0].toUpperCase() + id.slice(1).replace(/(\d)/, " $1"));
const chosen = (family) => Number(faultForm.device.value.replace(family, "")) || undefined;
const familyOf = (kind) => kind.device ?? (kind.imu ? "imu" : "wheel");

function offerKinds() {
  const before = faultForm.kind.value || "dead";
  const kinds = Object.keys(commanded.fault_kinds).filter((kind) => faultForm.device.value.startsWith(familyOf(commanded.fault_kinds[kind])));
  faultForm.kind.replaceChildren(...kinds.map((kind) => new Option(kind, kind, false, kind === before)));
  offerSize();
}

function offerSize() {
  const key = commanded.fault_kinds[faultForm.kind.value].size;
  const i = chosen("wheel") - 1;
  const usual = { value: 0.5, torque_nm: commanded.max_torque_nm[i] / 4, speed_rpm: commanded.max_speed_rpm[i] / 4, rate_deg_s: 0.1,
    turn_deg: 2, dipole_a_m2: 0.1, field_nt: 5000 };
  byId("size").hidden = faultForm.size.disabled = !key;
  byId("size").firstChild.textContent = SIZE_LABELS[key] ?? "";
  faultForm.size.value = key ? short(usual[key]) : "";
}

faultForm.device.onchange = offerKinds;
faultForm.kind.onchange = offerSize;

byId("point").onsubmit = (event) => {
  event.preventDefault();
  const { axis, angle } = event.target.elements;
  const parts = axis.value.split(/[\s,[\]]+/).filter(Boolean);
  order({ point: { axis: parts.length === 1 ? parts[0] : parts.map(Number), angle_deg: angle.valueAsNumber } });
};

byId("aim").onsubmit = (event) => {
  event.preventDefault();
  order({ point: { target: event.target.elements.target.value } });
};

byId("inject").onsubmit = (event) => {
  event.preventDefault();
  const kind = faultForm.kind.value;
  const key = commanded.fault_kinds[kind].size;
  order({ inject: { kind, wheel: chosen("wheel"), torquer: chosen("torquer"), ...(key && { [key]: faultForm.size.valueAsNumber }) } });
};

byId("coast").onclick = () => order({ detumble: "torquers" });
byId("clear").onclick = () => order({ clear: faultForm.device.value });
for (const action of ["detumble", "resume", "finish"]) byId(action).onclick = () => order({ [action]: true });
