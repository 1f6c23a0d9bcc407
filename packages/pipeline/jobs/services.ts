import type { Environment } from '../runtime/config.js';
import type { Span } from '../runtime/requests.js';
import { createRuntime, type Overrides, type Runtime, runtimeWithin } from '../runtime/runtime.js';
import type { JobRecord } from './record.js';
import { JobStore } from './store.js';

/** What every step is given: the clients, the clock and the settings, and the jobs' records. */
export interface Services extends Runtime {
  jobs: JobStore;
}

export type JobAtWork = { services: Services; job: JobRecord };

export function createServices(env: Environment, overrides: Overrides = {}): Services {
  return withJobs(createRuntime(env, overrides));
}

/** The same services, with their requests in a new span of time. The caller must close their `requests`. */
export function servicesWithin(services: Services, span: Span): Services {
  return withJobs(runtimeWithin(services, span));
}

/** Does work in a span of time, and aborts whatever requests it leaves running. */
export async function within<Result>(
  services: Services,
  span: Span,
  work: (services: Services) => Promise<Result>,
): Promise<Result> {
  const bounded = servicesWithin(services, span);
  try {
    return await work(bounded);
  } finally {
    bounded.requests.close();
  }
}

function withJobs(runtime: Runtime): Services {
  return { ...runtime, jobs: new JobStore(runtime) };
}
