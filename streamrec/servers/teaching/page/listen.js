import { post, upload } from "./api.js";
import { openMicrophone } from "./microphone.js";

const MAX_BLOCKS_PER_UPLOAD = 50;

// Streams the microphone to the server for `purpose`, until `signal` aborts.
export async function listen(purpose, signal, { meter, onAnswer }) {
  const microphone = await openMicrophone(signal, meter);
  try {
    const { stream } = await post("listen", { ...purpose, rate: microphone.rate });
    // Only one upload runs at a time, so that the sound arrives in order.
    while (!signal.aborted) {
      const blocks = await microphone.next(MAX_BLOCKS_PER_UPLOAD);
      if (blocks.length) onAnswer(await upload(`sound?stream=${stream}`, new Blob(blocks)));
    }
    onAnswer(await post(`stop?stream=${stream}`));
  } finally {
    microphone.close();
  }
}
