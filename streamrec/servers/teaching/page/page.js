import { download, get, post } from "./api.js";
import { listen } from "./listen.js";

const OTHER_SOUNDS = "";
const GUESSES_SHOWN = 5;

const $ = (selector, root = document) => root.querySelector(selector);
const fromTemplate = (id) => $(id).content.firstElementChild.cloneNode(true);
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const player = new Audio();

let state; // The state as the server last reported it.
// It is { text, stop, done } while the microphone is open. Trying the model has no text.
let listening;
let asked = 0;
let timer;
// The server knows a word only from its first take on.
const added = new Set(JSON.parse(sessionStorage.getItem("added")));

function showProblem(message) {
  $("#problem").hidden = !message;
  $("#problem span").textContent = message;
}

// Makes a handler that shows its failure, and then the new state.
const action = (work) => async (event) => {
  event?.preventDefault();
  showProblem("");
  try {
    await work(event);
  } catch (error) {
    showProblem(error.message);
  }
  await refresh();
};

async function refresh() {
  const turn = ++asked;
  try {
    const fresh = await get("state");
    if (turn !== asked) return;
    state = fresh;
    render();
    clearTimeout(timer);
    timer = setTimeout(refresh, state.model.status === "training" ? 250 : 3000);
  } catch (error) {
    showProblem(error.message);
  }
}

// Keeps the nodes of unchanged items, and with them the focus and what was typed.
function renderList(list, items, create) {
  const old = new Map([...list.children].map((node) => [node.key, node]));
  const nodes = items.map((item) => {
    const key = JSON.stringify(item);
    const node = old.get(key) ?? Object.assign(create(item), { key });
    old.delete(key);
    return node;
  });
  old.forEach((node) => node.remove());
  nodes.forEach((node, index) => {
    if (list.children[index] !== node) list.insertBefore(node, list.children[index] ?? null);
  });
}

const takesOf = (text) => state.takes.filter((take) => take.text === text);

function render() {
  $("main").hidden = false;
  $("#folder").textContent = state.folder;
  $("#command").textContent = state.command;
  const texts = new Set([...added, ...state.takes.map((take) => take.text)]);
  texts.delete(OTHER_SOUNDS);
  $("#welcome").hidden = state.takes.length > 0;
  renderList($("#words"), [...texts, OTHER_SOUNDS], createWord);
  [...$("#words").children].forEach(renderWord);
  renderList($("#known"), [...texts], (value) => element("option", { value }));
  renderModel();
  renderListening();
  renderList($("#recordings"), state.heard, createSaying);
  $("#keeping").textContent = state.heard.length
    ? "Listen, correct the text, and keep it as a take."
    : state.keeping
      ? "Nothing yet. What the daemon hears will appear here."
      : "The daemon keeps nothing unless you ask. To correct and train on what it hears, set enabled = true under [keep] in config.toml.";
}

function createWord(text) {
  const node = Object.assign(fromTemplate("#word"), { text });
  node.classList.toggle("other", text === OTHER_SOUNDS);
  $("h3", node).textContent = text || "Other sounds";
  $(".record", node).onclick = action(() => toggleListening(text));
  $(".remove", node).onclick = action(async () => {
    const takes = takesOf(text).map((take) => take.id);
    if (takes.length && !confirm(`Delete ${plural(takes.length, "take")} of “${text || "other sounds"}”?`)) return;
    if (listening?.text === text) await stopListening();
    await post("delete", { takes });
    added.delete(text);
    sessionStorage.setItem("added", JSON.stringify([...added]));
  });
  return node;
}

function renderWord(node) {
  const takes = takesOf(node.text);
  const missing = node.text ? Math.max(0, state.wanted - takes.length) : 0;
  const recording = listening?.text === node.text;
  node.classList.toggle("enough", takes.length > 0 && !missing);
  node.classList.toggle("recording", recording);
  $(".count", node).textContent = missing
    ? `${takes.length} of ${state.wanted} takes`
    : takes.length ? plural(takes.length, "take") : "Optional: coughs, clatter, words to ignore";
  $(".record", node).textContent = recording ? "Stop" : "Record";
  $(".record", node).classList.toggle("live", recording);
  $(".head .remove", node).disabled = !node.text && !takes.length;
  const slots = Array.from({ length: missing }, (_, index) => takes.length + index);
  renderList($(".takes", node), [...takes, ...slots], (item) =>
    item.id ? createTake(item) : element("li", { className: "empty" }));
}

function createTake(take) {
  const node = fromTemplate("#take");
  const name = `take of ${take.text || "other sounds"}`;
  node.classList.toggle("doubtful", Boolean(take.doubt));
  setUpPlayer($(".play", node), take, `take?id=${encodeURIComponent(take.id)}`, name);
  $("small", node).textContent = take.doubt || `${take.seconds.toFixed(1)} s`;
  $(".play", node).title = take.doubt || take.id;
  $(".remove", node).ariaLabel = `Delete this ${name}`;
  $(".remove", node).onclick = action(() => post("delete", { takes: [take.id] }));
  return node;
}

function createSaying(saying) {
  const node = fromTemplate("#saying");
  const when = new Date(1000 * saying.time);
  setUpPlayer($(".play", node), saying, `heard?id=${saying.id}`, "saying");
  $("small", node).textContent = when.toLocaleTimeString([], { timeStyle: "short" });
  $(".play", node).title = when.toLocaleString();
  $("input", node).value = saying.text;
  $("form", node).onsubmit = action(() => post("correct", { id: saying.id, text: $("input", node).value }));
  $(".remove", node).onclick = action(() => post("discard", { id: saying.id }));
  return node;
}

function setUpPlayer(button, { peaks }, path, name) {
  const bars = peaks.map((peak, x) => `M${2 * x + 1} ${-peak / 2 - 1}v${peak + 2}`);
  $("path", button).setAttribute("d", bars.join(""));
  button.ariaLabel = `Play this ${name}`;
  button.onclick = action(async () => {
    // Otherwise the page would record its own playback.
    if (listening?.text !== undefined) await stopListening();
    URL.revokeObjectURL(player.src);
    player.src = URL.createObjectURL(await download(path));
    $(".playing")?.classList.remove("playing");
    button.classList.add("playing");
    player.onended = () => button.classList.remove("playing");
    await player.play().catch((error) => { if (error.name !== "AbortError") throw error; });
  });
}

function renderModel() {
  const { status, message, fraction, warnings, usable, handed } = state.model;
  const training = status === "training";
  $("#training").textContent = message;
  $("#progress").hidden = !training;
  if (fraction) $("#progress").value = fraction;
  else $("#progress").removeAttribute("value");
  renderList($("#warnings"), warnings, (textContent) => element("li", { textContent }));
  $("#train").disabled = training || !state.takes.some((take) => take.text);
  $("#train").classList.toggle("main", status !== "current");
  $("#try").disabled = $("#hand-over").disabled = training || !usable;
  $("#handed").textContent = handed ? "The daemon now listens with this model, until it is restarted." : "";
}

function renderListening() {
  const text = listening?.text;
  const trying = Boolean(listening) && text === undefined;
  $("footer").hidden = !listening;
  $("#try").textContent = trying ? "Stop" : "Listen";
  $("#try").classList.toggle("live", trying);
  if (!listening) return;
  $("#prompt").textContent = !listening.ready ? "Quiet for a moment…"
    : trying ? "Say any of your words"
    : text ? `Say “${text}”, then pause`
    : "Make a sound that it should ignore";
}

async function stopListening() {
  listening?.stop.abort();
  await listening?.done.catch(() => {});
}

// Records takes of `text` until there are enough, or with no text tries the model.
async function toggleListening(text) {
  const same = listening && listening.text === text;
  await stopListening();
  if (same) return;
  player.pause();
  const mine = listening = { text, stop: new AbortController() };
  let missing = text ? state.wanted - takesOf(text).length : 0;
  const onAnswer = (answer) => {
    mine.ready = answer.ready;
    renderListening();
    if (answer.problem || answer.saved) showProblem(answer.problem);
    if (text === undefined) showGuesses(answer);
    if (!answer.saved) return;
    if (missing > 0 && (missing -= answer.saved) <= 0) mine.stop.abort();
    refresh();
  };
  mine.done = listen({ text }, mine.stop.signal, { meter: $("#level"), onAnswer }).finally(() => {
    if (listening === mine) listening = undefined;
    render();
  });
  render();
  await mine.done;
}

function showGuesses({ partial, guesses }) {
  if (partial) Object.assign($("#guess"), { textContent: partial, className: "tentative" });
  for (const { text, confidence } of guesses) {
    const textContent = text || "not one of your words";
    Object.assign($("#guess"), { textContent, className: text ? "" : "tentative" });
    const line = element("li", { textContent });
    if (text) line.append(element("span", { textContent: `${Math.round(100 * confidence)}% sure` }));
    $("#guesses").prepend(line);
    $("#guesses").children[GUESSES_SHOWN]?.remove();
  }
}

$("#add").onsubmit = action(({ target }) => {
  const text = target.text.value.normalize().trim().replace(/\s+/g, " ").toLowerCase();
  target.reset();
  if (!text) return;
  // The words keep the order in which they are shown, so that none moves at its first take.
  const shown = [...$("#words").children].map((node) => node.text);
  added.clear();
  [text, ...shown].filter(Boolean).forEach((each) => added.add(each));
  sessionStorage.setItem("added", JSON.stringify([...added]));
  render();
  $(".word .record").focus();
});
$("#train").onclick = action(async () => {
  await stopListening();
  await post("train");
});
$("#try").onclick = action(() => toggleListening(undefined));
$("#hand-over").onclick = action(() => post("hand-over"));
$("#stop").onclick = stopListening;
$("#problem button").onclick = () => showProblem("");
addEventListener("keydown", ({ key }) => { if (key === "Escape") stopListening(); });
refresh();
