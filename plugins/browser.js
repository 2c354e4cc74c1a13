// Speech only ever becomes text nodes, never markup.

// This is a working day's talk, and well within what a browser lets a tab store.
const KEPT_LINES = 10000;
const STORED = { key: `transcript${location.search}`, version: 1 };
const KEPT_WORDS = 400; // The most words in one line. A television never pauses.
// The scripts without spaces between words, as in streamrec/files/spacing.py.
const UNSPACED =
  "[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff" +
  "\u2e80-\u30ff\u3400-\u9fff\uf900-\ufaff\uff00-\uff9f\u{20000}-\u{3ffff}]";
const STARTS_UNSPACED = new RegExp(`^${UNSPACED}`, "u");
const ENDS_UNSPACED = new RegExp(`${UNSPACED}$`, "u");

const options = new URLSearchParams(location.search);
const page = document.documentElement;
const header = document.querySelector("header");
const lines = document.querySelector("#lines");
const clearAfter = Number(options.get("clear")) || 5;
const open = new Map(); // It holds the unfinished line of each room.
const [save, clear, problems] = ["save", "clear", "problems"].map((id) => document.getElementById(id));
let quietTimer;
let lastId = ""; // The id of the latest event, from which the page resumes after a reload.
let eventTime = Date.now() / 1000;

page.classList.toggle("overlay", options.has("overlay"));
if (Number(options.get("size"))) page.style.setProperty("--size", `${options.get("size")}px`);
if (Number(options.get("lines"))) page.style.setProperty("--lines", options.get("lines"));

function span(className, textContent = "") {
  return Object.assign(document.createElement("span"), { className, textContent });
}

function spaceBetween(before, after) {
  return !before || !after || ENDS_UNSPACED.test(before) || STARTS_UNSPACED.test(after) ? "" : " ";
}

// Returns what is left of a tentative end once its first word is committed.
function afterWord(guess, word) {
  const rest = guess.slice(word.length);
  if (rest && guess.startsWith(word) && !spaceBetween(word, rest)) return rest.trimStart();
  return guess.split(" ").slice(1).join(" ");
}

function showGuess({ words, tentative }, guess) {
  tentative.textContent = spaceBetween(words.lastChild?.data, guess) + guess;
}

function addLine(room, ...spans) {
  const line = document.createElement("p");
  line.append(span("room", room && `${room}: `), ...spans);
  Object.assign(line.dataset, { room, time: eventTime });
  lines.append(line);
  save.disabled = clear.disabled = false;
  if (lines.children.length > KEPT_LINES) lines.firstChild.remove();
  return line;
}

function lineOf(room) {
  if (!open.get(room)?.line.isConnected) {
    const [words, tentative] = [span("words"), span("tentative")];
    tentative.ariaHidden = "true";
    open.set(room, { words, tentative, line: addLine(room, words, tentative) });
  }
  clearTimeout(quietTimer);
  if (options.has("overlay")) {
    quietTimer = setTimeout(() => lines.replaceChildren(), 1000 * clearAfter);
  }
  return open.get(room);
}

function endLine(room) {
  const current = open.get(room);
  current?.tentative.remove();
  if (current?.words.textContent === "") current.line.remove();
  open.delete(room);
}

function showState(state) {
  header.textContent = state.replace("_", " ");
  header.classList.toggle("listening", ["listening", "dictating"].includes(state));
}

function transcript() {
  return [...lines.children].map((line) => ({
    room: line.dataset.room,
    time: Number(line.dataset.time),
    kind: line.children[1].className,
    text: line.children[1].textContent,
    isOpen: open.get(line.dataset.room)?.line === line,
  }));
}

// The tab's own storage lasts over a reload, and ends with the tab.
function store() {
  for (let kept = transcript(); ; kept = kept.slice(Math.ceil(kept.length / 2))) {
    try {
      sessionStorage.setItem(STORED.key, JSON.stringify({ ...STORED, lastId, lines: kept }));
      return;
    } catch {
      if (!kept.length) return; // Storage is switched off, and not just full.
    }
  }
}

function restore() {
  try {
    const stored = JSON.parse(sessionStorage.getItem(STORED.key));
    if (stored?.version !== STORED.version) return;
    for (const { room, time, kind, text, isOpen } of stored.lines) {
      eventTime = time;
      if (isOpen) lineOf(room).words.append(text);
      else addLine(room, span(kind, text));
    }
    lastId = stored.lastId;
  } catch {
    addLine("", span("note", "(this browser does not keep the transcript over a reload)"));
  }
}

function localTime(seconds) {
  // Swedish dates are written 2025-06-01 09:00:00.
  return new Date(1000 * seconds).toLocaleString("sv");
}

save.onclick = () => {
  const hasRooms = page.classList.contains("rooms");
  const rows = transcript()
    .filter(({ text }) => text)
    .map(({ room, time, text }) => `${localTime(time)}  ${hasRooms && room ? `${room}: ` : ""}${text}\n`);
  const href = URL.createObjectURL(new Blob(rows, { type: "text/plain;charset=utf-8" }));
  const download = `captions-${localTime(Date.now() / 1000).replace(/\D/g, "-")}.txt`;
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
};

clear.onclick = () => {
  if (!confirm("Clear the transcript?")) return;
  lines.replaceChildren();
  save.disabled = clear.disabled = true;
  store();
};

const handlers = {
  word({ room, written }) {
    const current = lineOf(room);
    const { words, tentative } = current;
    words.append(spaceBetween(words.lastChild?.data, written) + written);
    if (words.childNodes.length > KEPT_WORDS) open.delete(room);
    showGuess(current, open.has(room) ? afterWord(tentative.textContent.trimStart(), written) : "");
  },
  partial({ room, written }) {
    if (written || open.has(room)) showGuess(lineOf(room), written);
  },
  utterance({ room, text, written }) {
    // The utterance has the marks that were decided after their words were sent.
    if (written !== text) open.get(room)?.words.replaceChildren(written);
    endLine(room);
  },
  rejected: ({ room }) => endLine(room),
  gap: ({ room, start, end }) =>
    addLine(room, span("note", `(${(end - start).toFixed(1)} s not heard)`)),
  status({ room, state, rooms, dictating, failed_plugins: failed }) {
    if (rooms !== null && !options.has("room")) page.classList.add("rooms");
    if (state !== "listening") endLine(room);
    if (rooms === null && page.classList.contains("rooms")) return;
    showState(state === "listening" && dictating ? "dictating" : state);
    const report = Object.entries(failed ?? {}).map(([name, why]) => `plugin ${name}: ${why}`);
    if (problems.textContent !== report.join("\n")) problems.textContent = report.join("\n");
  },
};

if (!options.has("overlay")) {
  restore();
  addEventListener("pagehide", store);
  // A browser may discard a hidden tab without warning.
  document.addEventListener("visibilitychange", store);
}

const events = new EventSource(lastId ? `events?after=${encodeURIComponent(lastId)}` : "events");
events.onopen = () => showState("connected");
events.onerror = () => showState("reconnecting");
events.addEventListener("lost", () => {
  [...open.keys()].forEach(endLine);
  addLine("", span("note", "(the captions were interrupted)"));
});
events.onmessage = ({ data, lastEventId }) => {
  const event = JSON.parse(data);
  [lastId, eventTime] = [lastEventId, event.time];
  if (!options.has("room") || options.get("room") === event.room) handlers[event.type]?.(event);
};
