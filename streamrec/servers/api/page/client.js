// The page is a client like any other: Vosk's protocol for speech, and OpenAI's for files.
import { openMicrophone } from "./microphone.js";

const STOPPED = "The server does not answer. Is streamrec serve still running?";

export const socketAddress = new URL(".", location.href).href.replace(/^http/, "ws");
const token = () => sessionStorage.getItem("token") ?? "";

async function request(path, options = {}) {
  const headers = { Authorization: `Bearer ${token()}` };
  const answer = await fetch(`v1/${path}`, { ...options, headers }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error(STOPPED);
  });
  if (answer.ok) return answer;
  const refusal = await answer.json().catch(() => null); // A proxy's error is not JSON.
  const error = new Error(refusal?.error?.message ?? `${answer.status} ${answer.statusText}`);
  throw Object.assign(error, { status: answer.status });
}

export const modelName = async () => (await (await request("models")).json()).data[0].id;

// Streams the microphone until `signal` aborts, and returns when the last word has come.
export async function dictate(signal, { meter, onAnswer }) {
  const over = new AbortController();
  const microphone = await openMicrophone(AbortSignal.any([signal, over.signal]), meter);
  const socket = new WebSocket(`${socketAddress}?token=${encodeURIComponent(token())}`);
  const closed = new Promise((resolve) => { socket.onclose = resolve; }).finally(() => over.abort());
  socket.onmessage = ({ data }) => onAnswer(JSON.parse(data));
  try {
    await Promise.race([closed, new Promise((resolve) => { socket.onopen = resolve; })]);
    socket.send(JSON.stringify({ config: { sample_rate: microphone.rate, words: false, written: true } }));
    for (let blocks; (blocks = await microphone.next()).length;) {
      for (const block of blocks) socket.send(Int16Array.from(block, (x) => 32767 * Math.max(-1, Math.min(1, x))));
    }
  } finally {
    microphone.close();
    socket.send('{"eof": 1}');
    await closed;
  }
  const { code, reason } = await closed;
  if (code !== 1000) throw new Error(reason || "The connection was lost, or the server has no room for another client.");
}

// Returns the last event, which has the whole text and its subtitles.
export async function transcribe(file, signal, { onText, onProgress }) {
  const body = new FormData();
  body.append("stream", "true");
  body.append("include[]", "srt");
  body.append("include[]", "vtt");
  body.append("file", file);
  const answer = await request("audio/transcriptions", { method: "POST", body, signal });
  for await (const line of lines(answer.body)) {
    const [, heard, whole] = line.match(/^: (\S+) of (\S+) s/) ?? [];
    if (whole) onProgress(heard / whole);
    if (!line.startsWith("data: {")) continue;
    const event = JSON.parse(line.slice("data: ".length));
    if (event.error) throw new Error(event.error.message);
    if (event.type === "transcript.text.done") return event;
    onText(event.delta.trim());
  }
  throw new Error(STOPPED);
}

async function* lines(stream) {
  const reader = stream.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
    const parts = (rest + chunk.value).split("\n");
    rest = parts.pop();
    yield* parts;
  }
}
