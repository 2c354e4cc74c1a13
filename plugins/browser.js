// Speech only ever becomes text nodes, never markup.

const KEPT_LINES = 100;
const KEPT_WORDS = 400; // of one line, since a television never pauses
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
const open = new Map(); // the unfinished line of each room
let quietTimer;

page.classList.toggle("overlay", options.has("overlay"));
if (Number(options.get("size"))) page.style.setProperty("--size", `${options.get("size")}px`);
if (Number(options.get("lines"))) page.style.setProperty("--lines", options.get("lines"));

function span(className, textContent = "") {
  return Object.assign(document.createElement("span"), { className, textContent });
}

function spaceBetween(before, after) {
  return !before || !after || ENDS_UNSPACED.test(before) || STARTS_UNSPACED.test(after) ? "" : " ";
}

// What is left of a tentative end once its first word is committed.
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
  lines.append(line);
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
  header.classList.toggle("listening", state === "listening");
}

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
    // It has the marks that were decided after their words had left.
    if (written !== text) open.get(room)?.words.replaceChildren(written);
    endLine(room);
  },
  rejected: ({ room }) => endLine(room),
  gap: ({ room, start, end }) =>
    addLine(room, span("note", `(${(end - start).toFixed(1)} s not heard)`)),
  status({ room, state, rooms }) {
    if (rooms !== null && !options.has("room")) page.classList.add("rooms");
    if (state !== "listening") endLine(room);
    if (rooms !== null || !page.classList.contains("rooms")) showState(state);
  },
};

const events = new EventSource("events");
events.onopen = () => showState("connected");
events.onerror = () => showState("reconnecting");
events.addEventListener("lost", () => {
  [...open.keys()].forEach(endLine);
  addLine("", span("note", "(the captions were interrupted)"));
});
events.onmessage = ({ data }) => {
  const event = JSON.parse(data);
  if (!options.has("room") || options.get("room") === event.room) handlers[event.type]?.(event);
};
