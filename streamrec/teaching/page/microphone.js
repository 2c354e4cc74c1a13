import { post, upload } from "./api.js";

const MAX_BLOCKS_PER_UPLOAD = 50;

// Streams the microphone to the server for `purpose`, until `signal` aborts.
export async function listen(purpose, signal, { onLevel, onAnswer }) {
  const device = await openDevice();
  const context = new AudioContext();
  try {
    await context.audioWorklet.addModule("capture.js");
    const { stream } = await post("listen", { ...purpose, rate: context.sampleRate });
    const capture = new AudioWorkletNode(context, "capture", {
      numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit",
    });
    context.createMediaStreamSource(device).connect(capture);

    const blocks = [];
    let wake = () => {};
    capture.port.onmessage = ({ data }) => {
      blocks.push(data);
      onLevel(data.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0));
      wake();
    };
    signal.addEventListener("abort", () => wake());
    device.getTracks()[0].addEventListener("ended", () => wake());

    // One upload at a time, so that the sound arrives in order.
    while (!signal.aborted) {
      if (!device.active) throw new Error("The microphone was disconnected.");
      if (!blocks.length) await new Promise((resolve) => { wake = resolve; });
      else onAnswer(await upload(`sound?stream=${stream}`, new Blob(blocks.splice(0, MAX_BLOCKS_PER_UPLOAD))));
    }
    onAnswer(await post(`stop?stream=${stream}`));
  } finally {
    device.getTracks().forEach((track) => track.stop());
    context.close();
  }
}

async function openDevice() {
  // The daemon hears the microphone as it is, so the takes must not be cleaned up either.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  try {
    return await navigator.mediaDevices.getUserMedia({ audio });
  } catch (error) {
    throw new Error(error.name === "NotAllowedError"
      ? "The browser may not use the microphone. Allow it beside the address bar, and try again."
      : `No microphone could be opened: ${error.message}`);
  }
}
