// Work that may outlast an invocation is written as a step: a generator that keeps its state in a plain object, and
// yields wherever it could stop. One driver decides whether it does.
import type { Hop, HopEnd } from './hop.js';

/** A place at which a step can stop. */
export interface Pause {
  /** Called only if the step stops here. It brings the step's state up to date, and leaves no request under way. */
  save?(): Promise<unknown>;
  /** Present if the step has to wait for others, and so must stop however much time is left. */
  wait?: {
    /** In a task: the stage that all other tasks must reach. */
    stage?: number;
    /** In the finisher: when to come back, or null if a message is on its way already. */
    dueAt?: number | null;
  };
}

export type Step<Result = void> = AsyncGenerator<Pause, Result, void>;

/**
 * Runs a step to its end, or to the first pause at which the time is up. `store` is called after the pause's `save`.
 * The time is looked at only after some work, so every invocation gets further.
 */
export async function runStep<Result>(
  step: Step<Result>,
  hasTime: () => boolean,
  store?: () => Promise<void>,
): Promise<{ result: Result; pause?: undefined } | { result?: undefined; pause: Pause }> {
  for (let at = await step.next(); ; ) {
    if (at.done) return { result: at.value };
    const pause = at.value;
    if (!pause.wait && hasTime()) {
      at = await step.next();
      continue;
    }
    try {
      await pause.save?.();
      await store?.();
    } catch (error) {
      // The step handles a failure to save as it handles any other failure.
      at = await step.throw(error);
      continue;
    }
    // This runs the step's `finally` blocks.
    await step.return(undefined as Result);
    return { pause };
  }
}

/** One of a task's steps. It gets the state that it had at its last pause, or else an empty object. */
export type TaskStep<State> = (state: State) => Step<unknown>;

/** Runs a task's steps in order, from where the last hop paused. `common` goes into the checkpoint of any of them. */
export async function runTaskSteps<State>(hop: Hop, steps: TaskStep<State>[], common?: object): Promise<HopEnd> {
  const { step: first = 0, ...saved } = (hop.checkpoint ?? {}) as { step?: number };
  for (const [step, begin] of [...steps.entries()].slice(first)) {
    const state = (step === first ? saved : {}) as State;
    const { pause } = await runStep(begin(state), hop.hasTime);
    const checkpoint = { ...state, ...common, step };
    if (pause?.wait?.stage) return { end: 'waiting', stage: pause.wait.stage, checkpoint };
    if (pause) return hop.hasAdvanced ? { end: 'paused', checkpoint } : { end: 'overran' };
    hop.hasAdvanced = true;
  }
  return { end: 'done' };
}
