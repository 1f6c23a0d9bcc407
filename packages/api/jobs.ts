import { isDeepStrictEqual } from 'node:util';
import { ArchiveError, NameDecoder } from '../archive/index.js';
import { type JobPage, jobPageSchema, jobQuerySchema, jobSchema, startRequestSchema } from '../contract/index.js';
import {
  EVERY_JOB,
  headObject,
  keyHash,
  newExtractJob,
  ownersOfVolume,
  pin,
  queueJob,
  stopJob,
  viewJob,
} from '../pipeline/index.js';
import { PageSize } from './page-size.js';
import { ApiError, validate } from './problems.js';
import { decodeCursor, encodeCursor, findOrCreateJob, idempotencyConflict, type Route, requireJob } from './route.js';

/** How many index pages one request reads in search of jobs that pass its filter. */
const MAX_READS = 10;

export const listJobs: Route = {
  method: 'GET',
  path: '/v1/jobs',
  operationId: 'listJobs',
  summary: 'List jobs, newest first',
  query: jobQuerySchema,
  status: 200,
  response: jobPageSchema,
  async handle({ services, query }): Promise<JobPage> {
    const { key, state, limit, cursor } = validate(jobQuerySchema, query);
    const index = key ? 'byKey' : state ? 'byState' : 'all';
    const value = key ? keyHash(key) : (state ?? EVERY_JOB);
    const jobs: JobPage['jobs'] = [];
    const size = new PageSize();
    let after = cursor ? decodeCursor(cursor, /^[\dTZ:.-]{24}#[0-9a-f]{24}$/) : undefined;
    for (let reads = 0; reads < MAX_READS; reads++) {
      const page = await services.jobs.list({ index, value, after, newestFirst: true, limit: limit - jobs.length });
      // Also without a key: an index can lag behind a job's state.
      for (const job of page.jobs
        .filter((record) => !record.parent && (!state || record.state === state))
        .map(viewJob)) {
        const last = jobs.at(-1);
        if (!size.admits(job) && last) return { jobs, cursor: encodeCursor(`${last.createdAt}#${last.id}`) };
        jobs.push(job);
      }
      after = page.after;
      if (!after || jobs.length === limit) break;
    }
    return { jobs, cursor: after ? encodeCursor(after) : null };
  },
};

export const getJob: Route = {
  method: 'GET',
  path: '/v1/jobs/{id}',
  operationId: 'getJob',
  summary: 'Get a job',
  status: 200,
  response: jobSchema,
  handle: async (request) => viewJob(await requireJob(request)),
};

export const startJob: Route = {
  method: 'POST',
  path: '/v1/jobs',
  operationId: 'startJob',
  summary: 'Start a job for an object that is already in the inbox',
  body: startRequestSchema,
  status: 202,
  response: jobSchema,
  async handle(request) {
    const { services } = request;
    const { config, jobs } = services;
    const { key, ...options } = validate(startRequestSchema, request.body);
    await checkEncoding(options.encoding);
    const { inboxPrefix } = config.settings;
    if (!key.startsWith(inboxPrefix)) {
      throw new ApiError('invalid_request', `The key must start with ${JSON.stringify(inboxPrefix)}.`);
    }
    const address = { bucket: config.inboxBucket, key };
    const job = await findOrCreateJob(request, async (id) => {
      const head = await headObject(services, address);
      if (!head) throw new ApiError('not_found', `The inbox has no object ${JSON.stringify(key)}. Upload it first.`);
      const source = pin(address, head);
      if (key.endsWith('/') && source.size === 0) {
        throw new ApiError('invalid_request', `${JSON.stringify(key)} is a folder. Name an archive in it.`);
      }
      // A later volume is read by the job of its first volume. This function may not read versions.
      const owners = await ownersOfVolume(services, { ...source, versionId: undefined });
      if (owners.length > 0) throw laterVolume(key, owners);
      // S3 gives the time in whole seconds.
      const uploaded = { at: (head.LastModified?.getTime() ?? services.now()) + 999 };
      const hasOptions = Object.keys(options).length > 0;
      return jobs.create({ ...newExtractJob(config, id, source, uploaded), ...(hasOptions && { options }) });
    });
    const isSame = job.kind === 'extract' && job.source.key === key && isDeepStrictEqual({ ...job.options }, options);
    if (!isSame) throw idempotencyConflict();
    if (job.state === 'planning') await queueJob(services, 'intake', job.id);
    return viewJob(job);
  },
};

async function checkEncoding(encoding: string | undefined): Promise<void> {
  await NameDecoder.open({ encoding, warn: () => undefined }).catch((error) => {
    throw error instanceof ArchiveError ? new ApiError('invalid_request', error.message) : error;
  });
}

function laterVolume(key: string, owners: string[]): ApiError {
  const choices = owners.map((owner) => JSON.stringify(owner)).join(' or ');
  const message = `${JSON.stringify(key)} is a later volume of a split archive. Start the job for ${choices}.`;
  return new ApiError('later_volume', message);
}

export const cancelJob: Route = {
  method: 'POST',
  path: '/v1/jobs/{id}/cancel',
  operationId: 'cancelJob',
  summary: 'Stop a running job',
  status: 202,
  response: jobSchema,
  async handle(request) {
    const job = await requireJob(request);
    if (job.state === 'cancelled') return viewJob(job);
    const stopping = await stopJob(request.services, job.id, null);
    if (!stopping) throw new ApiError('already_finished', 'The job has already ended.');
    return viewJob(stopping);
  },
};
