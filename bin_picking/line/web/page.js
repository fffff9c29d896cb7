// The operator's view. All text goes in through textContent, so that a name is never markup.
import { $, ask, element, showEngineering } from "./engineer.js";

const ASK_EVERY = 200, PATIENCE = 2000; // Milliseconds.
const STATES = {
  not_ready: "Not ready", idle: "Ready", running: "Running",
  pausing: "Pausing", paused: "Paused", stopping: "Stopping",
};
const ENDINGS = { empty: "Bin empty", tray_full: "Tray full", stopped: "Stopped", limit_reached: "Done" };
const HOLDERS = { modbus: "The PLC", opcua: "The PLC", robot: "The robot's program" };
const WAITS = "waiting for the target to be free";
let shown = {}, isSliding = false, questions = 0, answered = 0;

function write(id, text) {
  if ($(id).textContent !== String(text)) $(id).textContent = text;
}

function writeOrHide(id, text) {
  write(id, text || "");
  $(id).hidden = !text;
}

function showBanner(now) {
  const isIdle = now.state === "idle", isFault = isIdle && now.is_fault;
  const waits = now.state === "running" && now.activity === WAITS;
  const words = isFault ? "Needs help" : waits ? "Waiting" : isIdle && ENDINGS[now.ending];
  write("state", words || STATES[now.state]);
  write("activity", now.state === "not_ready" && !now.activity?.startsWith("waiting for ")
    ? "The cell is starting." : isFault && now.happened || now.activity);
  writeOrHide("detail", isFault && now.happened && now.activity);
  $("banner").className = isFault ? "fault" : now.state === "running" && !waits ? "running"
    : isIdle && !["empty", "tray_full"].includes(now.ending) ? "" : "waiting";
  writeOrHide("advice", isIdle && now.advice);
  writeOrHide("notice", now.notice);
  const holder = HOLDERS[now.control];
  write("about", [holder && `${holder} has control.`, now.is_simulated && "Simulated cell."].filter(Boolean).join(" "));
}

function showControls(now) {
  const isOurs = !HOLDERS[now.control], isIdle = now.state === "idle";
  const usable = {
    start: isIdle, pick_one: isIdle, new_tray: isIdle, refill: isIdle, pause: now.state === "running",
    resume: ["paused", "pausing"].includes(now.state), target_free: true,
  };
  const offered = {
    new_tray: now.tray_slots > 0, refill: Boolean(now.is_simulated),
    target_free: now.activity === WAITS && !now.handshake,
  };
  for (const button of document.querySelectorAll("main [data-command]")) {
    button.disabled = !(isOurs && usable[button.dataset.command]);
    button.hidden = offered[button.dataset.command] === false;
  }
  $("recipe").disabled = !(isOurs && isIdle);
  $("speed").disabled = !(isOurs && now.recipes);
  if (!now.recipes) return;
  if (String(now.recipes) !== String(shown.recipes)) {
    $("recipe").replaceChildren(...now.recipes.map(([number, name]) => new Option(name, number)));
  }
  const chosen = String(now.recipes.find(([, name]) => name === now.recipe)?.[0]);
  if ($("recipe").value !== chosen) $("recipe").value = chosen;
  if (!isSliding) {
    Object.assign($("speed"), { max: now.top_speed, value: Math.round(100 * now.speed) });
    write("percent", `${Math.round(100 * now.speed)}%`);
  }
}

function showCounts(now) {
  for (const key of ["successes", "attempts", "set_aside"]) write(key, now[key] ?? 0);
  write("rate", Math.round(now.picks_per_hour ?? 0));
  $("bin").value = now.bin_fill ?? 0;
  write("bin_words", now.picture ? `${Math.ceil(100 * now.bin_fill)}% full` : "not seen");
  $("tray_row").hidden = !now.tray_slots;
  $("tray").value = now.tray_slots ? now.tray_filled / now.tray_slots : 0;
  write("tray_words", `${now.tray_filled} of ${now.tray_slots}`);
}

function showScan(now) {
  if (now.picture && now.picture !== shown.picture) $("scan").src = `scan.jpg?${now.picture}`;
  $("scan").hidden = !now.picture;
  write("legend", now.picture ? "The last scan. Green is the chosen grasp, and red were turned down."
    : "The first scan will show here.");
  if (String(now.rejections) === String(shown.rejections)) return; // Or the page is laid out anew each time.
  const lines = (now.rejections ?? []).map(([count, why]) => element("li", `${count} × ${why}`));
  $("rejections").replaceChildren(...lines);
}

function show(now) {
  document.body.classList.remove("cut-off");
  for (const part of [showBanner, showControls, showCounts, showScan]) part(now);
  const isNew = now.recipe !== shown.recipe;
  shown = now;
  if (isNew) showTab();
}

function showCutOff() {
  document.body.classList.add("cut-off");
  $("banner").className = "offline";
  write("state", "No connection");
  write("activity", "The cell may still be moving. This page keeps trying.");
  for (const id of ["advice", "detail"]) writeOrHide(id, "");
  for (const control of document.querySelectorAll("#operating :is(button, select, input)")) control.disabled = true;
}

async function refresh() {
  const number = ++questions;
  const now = await ask("state", undefined, PATIENCE).catch(() => null);
  if (number < answered) return; // A later answer has overtaken it.
  answered = number;
  if (now) show(now); else showCutOff();
}

async function command(name, argument = 0) {
  writeOrHide("refusal", "");
  await ask("command", { name, argument }).catch((error) => writeOrHide("refusal", error.message));
  await refresh();
}

function showTab() {
  const isEngineer = location.hash === "#engineer";
  $("operating").hidden = isEngineer;
  $("engineering").hidden = !isEngineer;
  document.querySelectorAll("nav a").forEach((link, index) => link.classList.toggle("shown", index === Number(isEngineer)));
  if (isEngineer && shown.recipe) showEngineering(shown.recipe);
}

for (const button of document.querySelectorAll("[data-command]")) {
  button.onclick = () => command(button.dataset.command);
}
$("recipe").onchange = (event) => command("recipe", Number(event.target.value));
$("speed").oninput = (event) => {
  isSliding = true;
  write("percent", `${event.target.value}%`);
};
$("speed").onchange = async (event) => {
  await command("speed", Number(event.target.value));
  isSliding = false;
};
window.onhashchange = showTab;
showTab();
(async () => {
  for (;;) await Promise.all([refresh(), new Promise((wake) => setTimeout(wake, ASK_EVERY))]);
})();
