// Runs on the audio thread, and hands the samples over in blocks of about 40 ms.
registerProcessor("capture", class extends AudioWorkletProcessor {
  block = new Float32Array(2048);
  filled = 0;

  process([[samples]]) {
    if (!samples) return true;
    this.block.set(samples, this.filled);
    this.filled += samples.length;
    if (this.filled + samples.length > this.block.length) {
      this.port.postMessage(this.block.slice(0, this.filled));
      this.filled = 0;
    }
    return true;
  }
});
