// The microphone, for every page.

// Returns the microphone's `rate`, `next()` and `close()`. `next()` waits for new samples, and
// returns them as blocks of floats. It returns none once `signal` has aborted and all are taken.
export async function openMicrophone(signal, meter) {
  const device = await openDevice();
  const context = new AudioContext();
  const close = () => {
    device.getTracks().forEach((track) => track.stop());
    context.close();
  };
  try {
    await context.audioWorklet.addModule("capture.js");
  } catch (error) {
    close();
    throw error;
  }
  const capture = new AudioWorkletNode(context, "capture", {
    numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit",
  });
  context.createMediaStreamSource(device).connect(capture);

  const blocks = [];
  let wake = () => {};
  capture.port.onmessage = ({ data }) => {
    if (signal.aborted) return;
    blocks.push(data);
    showLevel(meter, data.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0));
    wake();
  };
  signal.addEventListener("abort", () => wake());
  device.getTracks()[0].addEventListener("ended", () => wake());

  async function next(most = Infinity) {
    while (!blocks.length && !signal.aborted) {
      if (!device.active) throw new Error("The microphone was disconnected.");
      await new Promise((resolve) => { wake = resolve; });
    }
    return blocks.splice(0, most);
  }
  return { rate: context.sampleRate, next, close };
}

async function openDevice() {
  if (!navigator.mediaDevices) {
    throw new Error("A browser lends its microphone only to a page on localhost or HTTPS.");
  }
  // The recognizer hears the microphone as it is, on a page as in the daemon.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  try {
    return await navigator.mediaDevices.getUserMedia({ audio });
  } catch (error) {
    throw new Error(error.name === "NotAllowedError"
      ? "The browser may not use the microphone. Allow it beside the address bar, and try again."
      : `No microphone could be opened: ${error.message}`);
  }
}

function showLevel(meter, peak) {
  const decibels = Math.min(0, Math.max(-60, Math.round(20 * Math.log10(peak))));
  meter.ariaValueNow = decibels;
  meter.classList.toggle("loud", peak > 0.98);
  meter.firstElementChild.style.width = `${100 + decibels / 0.6}%`;
}
