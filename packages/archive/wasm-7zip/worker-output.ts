import { CREDIT, type Mark, type Report, type Setup } from './protocol.js';

const BATCH_BYTES = 1 << 20;
const BATCH_MARKS = 2048;
// 7-Zip sees only headers that we wrote, whose names are numbers, so an archive cannot forge these lines.
const FILE_BEGINS = /^[-T] (\d+)~?$/;
const FILE_FAILS = /^ERROR: (.+) : (\d+)~?$/;

/** Cuts 7-Zip's output into files, by the log lines that come between them, and sends it in batches. */
export class Output {
  /** How much of the first file is still to be left out. */
  skipBytes = 0;
  private readonly bytes = new Uint8Array(BATCH_BYTES);
  private filled = 0;
  /** What has been left out since the last empty batch. */
  private skipped = 0;
  private marks: Mark[] = [];
  private line = '';
  /** The file that is being written. */
  private unit: number | undefined;

  constructor(
    private readonly setup: Setup,
    private readonly report: (message: Report, transfer: ArrayBuffer[]) => void,
  ) {}

  write(bytes: Uint8Array): void {
    const { unit } = this;
    if (unit === undefined) throw new Error('7-Zip wrote bytes that belong to no file.');
    for (let at = unit === 0 ? this.skip(bytes.length) : 0; at < bytes.length; ) {
      const length = Math.min(bytes.length - at, BATCH_BYTES - this.filled);
      this.bytes.set(bytes.subarray(at, at + length), this.filled);
      this.filled += length;
      at += length;
      const last = this.marks.at(-1);
      if (last && 'length' in last) last.length += length;
      else this.marks.push({ unit, length });
      if (this.filled === BATCH_BYTES) this.flush();
    }
  }

  log(bytes: Uint8Array): void {
    const lines = (this.line + Buffer.from(bytes).toString('latin1')).split('\n');
    this.line = lines.pop() as string;
    for (const line of lines) {
      const begins = FILE_BEGINS.exec(line);
      const fails = FILE_FAILS.exec(line);
      if (begins) {
        this.end(undefined);
        this.unit = Number(begins[1]);
      } else if (fails) {
        if (this.unit !== Number(fails[2])) this.end(undefined);
        this.unit = Number(fails[2]);
        this.end(fails[1]);
      } else if (line.startsWith('ERROR')) {
        this.end(line);
      } else if (line.startsWith('Sub items Errors')) {
        // An earlier file's failure makes the exit status an error. This summary shows that the last file was finished.
        this.end(undefined);
      }
    }
  }

  /** Unless 7-Zip ended `cleanly`, the file that it was writing gets no verdict. */
  finish(cleanly: boolean): void {
    if (cleanly) this.end(undefined);
    this.unit = undefined;
    this.line = '';
    this.skipped = 0;
    this.flush();
  }

  /** Gives how many of the bytes are left out. Empty batches take their place, so that the reader can watch its time. */
  private skip(length: number): number {
    const skipped = Math.min(length, this.skipBytes);
    this.skipBytes -= skipped;
    this.skipped += skipped;
    if (skipped > 0 && (this.skipBytes === 0 || this.skipped >= BATCH_BYTES)) {
      this.marks.push({ unit: 0, length: 0, skipped: this.skipped });
      this.skipped = 0;
      this.flush();
    }
    return skipped;
  }

  private end(fault: string | undefined): void {
    if (this.unit === undefined) return;
    this.marks.push({ unit: this.unit, fault });
    this.unit = undefined;
    if (this.marks.length >= BATCH_MARKS) this.flush();
  }

  private flush(): void {
    if (this.marks.length === 0) return;
    const { control } = this.setup;
    while (Atomics.load(control, CREDIT) === 0) Atomics.wait(control, CREDIT, 0);
    Atomics.sub(control, CREDIT, 1);
    const bytes = this.bytes.slice(0, this.filled);
    this.report({ kind: 'batch', bytes, marks: this.marks }, [bytes.buffer]);
    this.filled = 0;
    this.marks = [];
  }
}
