import { describeError, isPassing, NoAnswer, Outage, OutOfTime } from './errors.js';

/** How long a small request may go unanswered. A function with a very short timeout allows half of that timeout. */
const ANSWER_MS = 5000;
/** A deadline doubles each time it is missed, up to this factor, so that a slow network still gets through. */
const LONGEST_STRETCH = 8;
/** A timer that fires this late shows that the process was too busy to read an answer. */
const BUSY_MS = 500;
const PAUSE_MS = { first: 100, longest: 6400 };
/** For a caller that cannot wait for an outage to end. */
const FEW_ATTEMPTS = 4;
/** Faults that held an invocation up for this share of its time are to blame if the time runs out. */
const BLAMED_SHARE = 0.1;
/**
 * S3 may still carry out a write whose connection we closed. It names no limit, so this one is assumed. A function
 * with a very short timeout can afford to wait for only a third of that timeout.
 */
export const LATE_WRITE_MS = 30_000;

export type Log = (fields: Record<string, unknown>) => void;

/** All time passes through these, so that a simulation can own it. In milliseconds. */
export interface Clock {
  now(): number;
  /** Rejects if the signal aborts. */
  sleep(milliseconds: number, signal?: AbortSignal): Promise<void>;
  /** Gives a function that cancels the call. */
  after(milliseconds: number, callback: () => void): () => void;
}

export interface Attempt {
  /** Aborts when the attempt misses its deadline, or is no longer wanted. */
  readonly signal: AbortSignal;
  /** These two do the work of `signal` for a caller that makes so many requests that a signal for each costs too much. */
  readonly isAborted: boolean;
  onAbort: (() => void) | undefined;
  readonly isFirst: boolean;
  /** Tells that data has arrived, which renews the deadline and starts the back-off afresh. */
  noteProgress(): void;
}

export interface RequestOptions {
  /** Added to the deadline of a small request. */
  extraMs?: number | undefined;
  abortSignal?: AbortSignal | undefined;
  /** The key of the object that the request replaces or deletes. */
  changes?: string | undefined;
  /** Told of each passing fault. */
  onFault?: ((fault: unknown) => void) | undefined;
}

/** For work that is retried as a whole, and whose own requests have deadlines. */
export const NO_DEADLINE: RequestOptions = { extraMs: Number.POSITIVE_INFINITY };

export interface Span {
  /** After this long, all requests are aborted. */
  milliseconds: number;
  /** While this is false, a request gets a few attempts, and not all of the span. @default always true */
  isPatient?: () => boolean;
}

/** What the faults of one invocation add up to. */
class FaultRecord {
  /** By key: until when a write that was abandoned may still take effect. */
  readonly lateWrites = new Map<string, number>();
  latest: unknown;
  /** How many requests have failed and not yet succeeded, and since when there have been any. */
  failing = 0;
  since = 0;
  lostMs = 0;
  isLogged = false;

  constructor(readonly invocationMs: number) {}
}

/**
 * The one retry loop. It gives each request a deadline, repeats it after a passing fault, and aborts it when the span
 * of time that these requests belong to is over.
 */
export class Requests {
  /** Whether a request has run out of attempts. */
  hasGivenUp = false;
  private readonly ending = new AbortController();
  /** Attempts and pauses. A set costs less than a listener for each of 256 writes. */
  private readonly running = new Set<Running>();
  private cancelTimer = (): void => undefined;

  /** Outside any span, a request gets a few attempts. */
  constructor(
    private readonly clock: Clock & { log: Log },
    private readonly isPatient = (): boolean => false,
    private readonly faults = new FaultRecord(Number.POSITIVE_INFINITY),
  ) {}

  /** Aborts when the span is over, with an `Outage` if faults used its time up, and otherwise with `OutOfTime`. */
  get signal(): AbortSignal {
    return this.ending.signal;
  }

  /** Until when a write that this invocation abandoned may still take effect. */
  get lateWritesUntil(): number {
    return [...this.faults.lateWrites.values()].reduce((latest, time) => Math.max(latest, time), 0);
  }

  /** Starts a span, which the caller must `close`. The first is an invocation's, and those made from it share its faults. */
  within({ milliseconds, isPatient = (): boolean => true }: Span): Requests {
    const faults = Number.isFinite(this.faults.invocationMs) ? this.faults : new FaultRecord(milliseconds);
    const span = new Requests(this.clock, isPatient, faults);
    span.cancelTimer = this.clock.after(milliseconds, () => span.close(span.outage() ?? new OutOfTime()));
    return span;
  }

  close(reason?: Error): void {
    this.cancelTimer();
    this.ending.abort(reason);
    for (const running of this.running) running.abort(this.signal.reason);
  }

  /** For work that has run out of time: the error to throw, if faults are to blame for that. */
  outage(): Outage | undefined {
    if (this.signal.reason instanceof Outage) return this.signal.reason;
    const { failing, lostMs, invocationMs, latest, since } = this.faults;
    return failing > 0 || lostMs > invocationMs * BLAMED_SHARE ? new Outage(latest, since) : undefined;
  }

  async retry<Answer>(send: (attempt: Attempt) => Promise<Answer>, options: RequestOptions = {}): Promise<Answer> {
    const { clock, faults } = this;
    const { extraMs = 0, abortSignal, changes, onFault } = options;
    const settlesAt = changes === undefined ? undefined : faults.lateWrites.get(changes);
    if (settlesAt) await this.pause(settlesAt - clock.now(), abortSignal);

    const deadlineMs = Math.min(ANSWER_MS, faults.invocationMs / 2) + extraMs;
    let stretch = 1;
    let failures = 0;
    const recover = (): void => {
      if (failures > 0 && --faults.failing === 0) faults.lostMs += clock.now() - faults.since;
      failures = 0;
    };
    try {
      for (let isFirst = true; ; isFirst = false) {
        const attempt = this.begin(abortSignal);
        const deadline = new Deadline(clock, deadlineMs * stretch, attempt);
        attempt.isFirst = isFirst;
        attempt.noteProgress = (): void => {
          deadline.isRenewed = true;
          recover();
        };
        try {
          return await send(attempt);
        } catch (error) {
          if (attempt.isAborted && changes !== undefined) {
            faults.lateWrites.set(changes, clock.now() + Math.min(LATE_WRITE_MS, faults.invocationMs / 3));
          }
          const fault = attempt.isAborted ? attempt.signal.reason : error;
          if (!isPassing(fault)) throw fault;
          if (fault instanceof NoAnswer) {
            // A download that stalls again and again recovers each time, so this wait would otherwise not count.
            faults.lostMs += deadlineMs * stretch;
            stretch = Math.min(stretch * 2, LONGEST_STRETCH);
          }
          if (failures++ === 0 && faults.failing++ === 0) faults.since = clock.now();
          faults.latest = fault;
          onFault?.(fault);
        } finally {
          deadline.cancel();
          attempt.end();
        }
        if (failures >= FEW_ATTEMPTS) this.decideToGoOn();
        const longest = Math.min(PAUSE_MS.first * 2 ** (failures - 1), PAUSE_MS.longest);
        await this.pause(longest * (0.5 + Math.random() / 2), abortSignal);
      }
    } finally {
      recover();
    }
  }

  /** Waits, unless the span or the given signal ends first. */
  async pause(milliseconds: number, abortSignal?: AbortSignal): Promise<void> {
    if (milliseconds <= 0) return;
    const running = this.begin(abortSignal);
    try {
      await this.clock.sleep(milliseconds, running.signal);
    } catch {
      throw running.signal.reason;
    } finally {
      running.end();
    }
  }

  private decideToGoOn(): void {
    const { faults } = this;
    if (!this.isPatient()) {
      this.hasGivenUp = true;
      throw new Outage(faults.latest, faults.since);
    }
    if (faults.isLogged) return;
    faults.isLogged = true;
    this.clock.log({ level: 'WARN', message: 'Waiting for AWS to recover', ...describeError(faults.latest) });
  }

  private begin(abortSignal: AbortSignal | undefined): Running {
    abortSignal?.throwIfAborted();
    this.signal.throwIfAborted();
    return new Running(this.running, abortSignal);
  }
}

const IGNORE = (): void => undefined;

/** An attempt or a pause. It aborts with the others of its span and with the caller's signal, until `end` is called. */
class Running implements Attempt {
  isFirst = true;
  isAborted = false;
  onAbort: (() => void) | undefined;
  noteProgress = IGNORE;
  private controller: AbortController | undefined;
  private readonly follow = (): void => this.abort(this.callersSignal?.reason);

  constructor(
    private readonly all: Set<Running>,
    private readonly callersSignal: AbortSignal | undefined,
  ) {
    callersSignal?.addEventListener('abort', this.follow);
    all.add(this);
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    return this.controller.signal;
  }

  abort(reason: unknown): void {
    this.isAborted = true;
    this.controller ??= new AbortController();
    this.controller.abort(reason);
    this.onAbort?.();
  }

  end(): void {
    this.callersSignal?.removeEventListener('abort', this.follow);
    this.all.delete(this);
  }
}

/** Aborts an attempt that has had no answer, and no data, for a whole period. */
class Deadline {
  isRenewed = false;
  cancel = (): void => undefined;

  constructor(clock: Clock, milliseconds: number, attempt: Running) {
    const start = (): void => {
      const due = clock.now() + milliseconds;
      this.isRenewed = false;
      this.cancel = clock.after(milliseconds, () => {
        if (this.isRenewed || clock.now() > due + BUSY_MS) start();
        else attempt.abort(new NoAnswer(milliseconds));
      });
    };
    if (Number.isFinite(milliseconds)) start();
  }
}

/** The shape of an SDK command, as far as it tells the type of its answer. */
interface Command<Output> {
  resolveMiddleware(...settings: never[]): (input: never) => Promise<{ output: Output }>;
}

interface SdkClient {
  send(command: never, options: never): unknown;
}

/** An SDK client whose commands go through the retry loop. */
export class RetryingClient<Client extends SdkClient> {
  constructor(
    /** Makes one attempt, with no deadline. */
    readonly client: Client,
    readonly requests: Requests,
  ) {}

  send<Output>(command: Command<Output>, options?: RequestOptions): Promise<Output> {
    return this.requests.retry(({ signal }) => this.sendOnce(command, signal), options);
  }

  sendOnce<Output>(command: Command<Output>, abortSignal: AbortSignal): Promise<Output> {
    return this.client.send(command as never, { abortSignal } as never) as Promise<Output>;
  }
}
