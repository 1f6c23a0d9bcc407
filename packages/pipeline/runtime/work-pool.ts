const MOST_AT_ONCE = 256;
const FEWEST_AT_ONCE = 4;
const BYTE_BUDGET = 32 * 2 ** 20;

/**
 * Runs requests in the background for one caller, and limits both their number and the bytes that they hold. The number
 * halves when S3 asks to slow down, and grows back a little with each success.
 */
export class WorkPool {
  private running = 0;
  private bytes = 0;
  private allowedAtOnce: number;
  /** Until this many requests have ended, a SlowDown is ignored: they were sent before the count was halved. */
  private sentBeforeSlowDown = 0;
  private failure: { error: unknown } | undefined;
  private waiting: (() => void)[] = [];

  constructor(private readonly mostAtOnce = MOST_AT_ONCE) {
    this.allowedAtOnce = mostAtOnce;
  }

  /** `bytes` is the memory that the work holds. Resolves once the work has started. Throws if earlier work has failed. */
  async start(bytes: number, work: () => Promise<unknown>): Promise<void> {
    while (
      !this.failure &&
      this.running > 0 &&
      (this.running >= this.allowedAtOnce || this.bytes + bytes > BYTE_BUDGET)
    ) {
      await this.change();
    }
    if (this.failure) throw this.failure.error;
    this.running++;
    this.bytes += bytes;
    work().then(
      () => this.release(bytes),
      (error: unknown) => {
        this.failure ??= { error };
        this.release(bytes);
      },
    );
  }

  /** Does the work for each item, and waits for all of it. */
  async forEach<Item>(items: Iterable<Item>, work: (item: Item) => Promise<unknown>): Promise<void> {
    for (const item of items) await this.start(0, () => work(item));
    await this.drain();
  }

  slowDown(): void {
    if (this.sentBeforeSlowDown > 0) return;
    this.allowedAtOnce = Math.max(FEWEST_AT_ONCE, Math.min(this.allowedAtOnce, this.running) / 2);
    this.sentBeforeSlowDown = this.running;
  }

  /** Waits until nothing runs, whatever the outcome. */
  async settle(): Promise<void> {
    while (this.running > 0) await this.change();
  }

  /** Waits until nothing runs, and throws the first failure. */
  async drain(): Promise<void> {
    await this.settle();
    if (this.failure) throw this.failure.error;
  }

  private change(): Promise<void> {
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  private release(bytes: number): void {
    this.running--;
    this.bytes -= bytes;
    if (this.sentBeforeSlowDown > 0) this.sentBeforeSlowDown--;
    else this.allowedAtOnce = Math.min(this.mostAtOnce, this.allowedAtOnce + 1 / this.allowedAtOnce);
    for (const wake of this.waiting.splice(0)) wake();
  }
}

/** Keeps a promise that is awaited only later from ending the process if it is rejected first. */
export function awaitedLater<Value>(promise: Promise<Value>): Promise<Value> {
  promise.catch(() => undefined);
  return promise;
}
