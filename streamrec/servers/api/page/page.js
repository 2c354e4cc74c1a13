import { dictate, modelName, socketAddress, transcribe } from "./client.js";

const $ = (selector) => document.querySelector(selector);
const text = () => [...$("#transcript").children].map((line) => line.textContent).join("\n");

let job; // It is { kind, stop } while the microphone is open or a file is being transcribed.
let recording; // It is { name, srt, vtt } while the transcript is that of one file.

function showProblem(message) {
  $("#problem").hidden = !message;
  $("#problem span").textContent = message ?? "";
}

function addLine(textContent) {
  const follows = innerHeight + scrollY >= document.body.offsetHeight - 80;
  $("#transcript").append(Object.assign(document.createElement("p"), { textContent, dir: "auto" }));
  if (follows && job?.kind === "speech") $("#transcript").lastChild.scrollIntoView({ block: "center" });
  render();
}

function render() {
  const isSpeech = job?.kind === "speech", isFile = job?.kind === "file";
  const isOpen = isSpeech && !job.stop.signal.aborted, isEmpty = !$("#transcript").firstChild;
  $("#speak span").textContent = isOpen ? "Stop" : "Speak";
  $("#speak").className = isOpen ? "live" : "main";
  $("#speak").disabled = Boolean(job) && !isOpen;
  $("#choose").disabled = Boolean(job);
  $("#level").hidden = !isOpen;
  $("#hint").hidden = isOpen;
  $("#cancel").hidden = $("#progress").hidden = !isFile;
  $("#copy").disabled = $("[data-save=txt]").disabled = isEmpty;
  $("#clear").disabled = isEmpty || Boolean(job);
  for (const format of ["srt", "vtt"]) $(`[data-save=${format}]`).hidden = isEmpty || !recording;
}

// Runs one job at a time. `work` takes the signal that stops it, and returns the status to show.
async function run(kind, status, work) {
  if (job) return showProblem("Stop what is running first.");
  job = { kind, stop: new AbortController() };
  recording = undefined;
  $("#status").textContent = status;
  showProblem();
  render();
  try {
    $("#status").textContent = await work(job.stop.signal);
  } catch (error) {
    $("#status").textContent = "Stopped";
    if (error.name !== "AbortError") showProblem(error.message);
  } finally {
    job = undefined;
    if ($("#partial").textContent) addLine($("#partial").textContent);
    $("#partial").textContent = "";
    render();
  }
}

function stop() {
  job?.stop.abort();
  render();
}

const speak = () => run("speech", "Listening…", async (signal) => {
  const onAnswer = ({ text, partial = "" }) => {
    $("#partial").textContent = partial;
    if (text) addLine(text);
  };
  await dictate(signal, { meter: $("#level"), onAnswer });
  return "";
});

// What is on the page stays until the file has words to put in its place.
const hear = (file) => run("file", `Hearing ${file.name}…`, async (signal) => {
  let isFirst = true;
  const onText = (line) => {
    if (isFirst) $("#transcript").replaceChildren();
    isFirst = false;
    addLine(line);
  };
  $("#progress").removeAttribute("value");
  const onProgress = (share) => { $("#progress").value = share; };
  const done = await transcribe(file, signal, { onText, onProgress });
  showProblem(done.warning);
  if (!done.text) return `No speech was heard in ${file.name}`;
  recording = { ...done, name: file.name.replace(/\.[^.]*$/, "") };
  return file.name;
});

function save(format) {
  const href = URL.createObjectURL(new Blob([recording?.[format] ?? `${text()}\n`]));
  Object.assign(document.createElement("a"), { href, download: `${recording?.name ?? "speech"}.${format}` }).click();
  URL.revokeObjectURL(href);
}

async function copy() {
  getSelection().selectAllChildren($("#transcript"));
  if (navigator.clipboard) await navigator.clipboard.writeText(text());
  else document.execCommand("copy"); // A page on plain HTTP has no clipboard API.
}

async function open(token) {
  if (token) sessionStorage.setItem("token", token.trim());
  try {
    $("#model").textContent = ` with the model ${await modelName()}`;
    $("main").hidden = false;
    $("#lock").hidden = true;
    showProblem();
    $("#speak").focus();
  } catch (error) {
    if (error.status !== 401) return showProblem(error.message);
    $("#lock").hidden = false;
    $("#lock input").select();
    if (token) showProblem("That is not the token.");
  }
}

$("#speak").onclick = () => (job ? stop() : speak());
$("#cancel").onclick = stop;
$("#choose").onclick = () => $("#file").click();
$("#file").onchange = ({ target }) => {
  if (target.files.length) hear(target.files[0]);
  target.value = "";
};
$("#copy").onclick = copy;
$("#clear").onclick = () => {
  $("#transcript").replaceChildren();
  $("#status").textContent = "";
  recording = undefined;
  render();
};
for (const button of document.querySelectorAll("[data-save]")) button.onclick = () => save(button.dataset.save);
$("#problem button").onclick = () => showProblem();
$("#lock form").onsubmit = (event) => {
  event.preventDefault();
  open(event.target.token.value);
};
addEventListener("keydown", ({ key }) => { if (key === "Escape") stop(); });
addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  const { files } = event.dataTransfer;
  if (files.length > 1) showProblem("Drop one file at a time.");
  else if (files.length) hear(files[0]);
});

$("#openai").textContent = `OPENAI_BASE_URL=${new URL("v1", location.href)}`;
$("#vosk").textContent = socketAddress;
render();
open();
