import { jobSchema, type PackRequest, packRequestSchema, prefixesOverlap } from '../contract/index.js';
import {
  headObject,
  isWatched,
  type JobRecord,
  listPage,
  type Services,
  startPack,
  viewJob,
} from '../pipeline/index.js';
import { ApiError, validate } from './problems.js';
import { findOrCreateJob, idempotencyConflict, type Route } from './route.js';

export const startPackJob: Route = {
  method: 'POST',
  path: '/v1/packs',
  operationId: 'startPack',
  summary: "Pack the output bucket's objects under a prefix into a new object there",
  body: packRequestSchema,
  status: 202,
  response: jobSchema,
  async handle(request) {
    const { services } = request;
    if (!services.config.settings.packing) {
      throw new ApiError('packing_disabled', 'This pipeline does not pack. Deploy it with `packing: true`.');
    }
    const wanted = validate(packRequestSchema, request.body);
    const job = await findOrCreateJob(request, (id) => create(services, id, wanted));
    const samePrefix = [wanted.prefix, `${wanted.prefix}/`].includes(job.source.key);
    if (job.kind !== 'pack' || !samePrefix || job.output.key !== wanted.key || job.format !== wanted.format) {
      throw idempotencyConflict();
    }
    return viewJob(await startPack(services, job));
  },
};

async function create(services: Services, id: string, { prefix: given, key, format }: PackRequest): Promise<JobRecord> {
  const bucket = services.config.outputBucket;
  if (given === '') throw new ApiError('empty_prefix', 'The prefix is empty. Name a folder of the output bucket.');
  checkKey(services, key);
  const [{ prefix, isEmpty }, existing] = await Promise.all([
    resolvePrefix(services, given),
    headObject(services, { bucket, key }),
  ]);
  const [quotedKey, quotedPrefix] = [JSON.stringify(key), JSON.stringify(prefix)];
  if (key.startsWith(prefix)) {
    throw new ApiError(
      'destination_inside_prefix',
      `${quotedKey} lies inside ${quotedPrefix}. Choose a key outside it.`,
    );
  }
  if (isEmpty)
    throw new ApiError('empty_prefix', `The output bucket has nothing under ${quotedPrefix}. Check the prefix.`);
  if (existing)
    throw new ApiError('destination_exists', `${quotedKey} already exists. Choose another key, or delete it.`);
  const source = { bucket, key: prefix, size: 0, etag: '' };
  return services.jobs.create({ id, kind: 'pack', format, source, output: { bucket, key } });
}

function checkKey({ config }: Services, key: string): void {
  // A browser would resolve such segments in the download link.
  if (/\/$|(^|\/)\.\.?(\/|$)|\p{Cc}/u.test(key)) {
    throw new ApiError(
      'invalid_request',
      'The key must name a file, with no "." or ".." segment or control character.',
    );
  }
  const { settings } = config;
  // Unless files are extracted there, the functions may write nothing under the watched prefix.
  const isInInbox = prefixesOverlap(settings) ? isWatched(settings, key) : key.startsWith(settings.inboxPrefix);
  if (config.inboxBucket === config.outputBucket && isInInbox) {
    throw new ApiError(
      'invalid_request',
      'The key lies in the inbox, where it would be unpacked again. Choose another.',
    );
  }
}

/** `photos` means the folder `photos/` if there is one, and else all keys that start so. */
async function resolvePrefix(services: Services, given: string): Promise<{ prefix: string; isEmpty: boolean }> {
  const holdsObjects = async (prefix: string): Promise<boolean> => {
    const { objects, next } = await listPage(services, services.config.outputBucket, prefix, { limit: 2 });
    return next !== undefined || objects.some(({ key }) => key !== prefix || !key.endsWith('/'));
  };
  if (!given.endsWith('/') && (await holdsObjects(`${given}/`))) return { prefix: `${given}/`, isEmpty: false };
  return { prefix: given, isEmpty: !(await holdsObjects(given)) };
}
