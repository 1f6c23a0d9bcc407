// As much of S3 as the sides use. Anything else is answered with 501, so that a run fails rather than misleads.
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { callerOf, type Meter } from './meter.js';
import { BUCKETS, PACKED_KEY } from './names.js';
import { etagOf, fileObject, joinedObject, memoryObject, type StoredObject } from './objects.js';

const MODIFIED = new Date('2025-01-01');
const SOURCE_MARK = 'x-amz-meta-uncrate-source';
const SMALLEST_PART = 5 << 20;
/** How fast one part is copied inside S3. AWS gives no figure, so this is a cautious guess. */
const COPIED_BYTES_PER_MS = 25_000;

const refusal = (status: number, code: string) => ({ status, xml: `<Error><Code>${code}</Code></Error>` });
const metadataOf = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-')));

function base64(crc: number): string {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(crc);
  return bytes.toString('base64');
}

const crcIsWrong = (headers, crc): boolean => (headers['x-amz-checksum-crc32'] ?? base64(crc)) !== base64(crc);

function operationOf(method: string, key: string, query: URLSearchParams, headers): string {
  if (headers['x-amz-copy-source']) return query.has('uploadId') ? 'UploadPartCopy' : 'Unknown';
  if (headers['content-encoding'] === 'aws-chunked') return 'Unknown';
  if (query.has('uploadId')) {
    return { PUT: 'UploadPart', POST: 'CompleteMultipartUpload', DELETE: 'AbortMultipartUpload' }[method] ?? 'Unknown';
  }
  if (query.has('uploads')) return method === 'POST' ? 'CreateMultipartUpload' : 'ListMultipartUploads';
  if (query.has('delete')) return 'DeleteObjects';
  if (!key) return query.has('list-type') ? 'ListObjectsV2' : 'Unknown';
  return { GET: 'GetObject', HEAD: 'HeadObject', PUT: 'PutObject', DELETE: 'DeleteObject' }[method] ?? 'Unknown';
}

export class S3 {
  /** By `bucket/key`. */
  readonly objects = new Map<string, StoredObject>();
  private readonly uploads = new Map();
  private readonly marks = new Map();
  private listing = { prefix: '', known: 0, names: [] };

  constructor(
    private readonly meter: Meter,
    private readonly folder: string,
  ) {}

  async handle(request, response): Promise<void> {
    const start = performance.now();
    const [path, search] = request.url.split('?');
    const name = decodeURIComponent(path.slice(1));
    const [bucket] = name.split('/', 1);
    const key = name.slice(bucket.length + 1);
    const query = new URLSearchParams(search);
    const { headers } = request;
    const operation = operationOf(request.method, key, query, headers);
    const keep = bucket !== BUCKETS.output || key === PACKED_KEY || request.method === 'POST';
    const body = await this.receive(request, keep);
    await this.meter.answer(`s3 ${operation}`, start);
    const answer = await this[operation]({ name, bucket, key, query, headers, body });
    if (answer.status === 501) console.error(`The stand-in does not know ${request.method} ${request.url}.`);
    response.writeHead(answer.status ?? 200, answer.headers ?? {});
    if (answer.content) await this.send(answer.content, response, callerOf(request), bucket === BUCKETS.inbox);
    response.end(answer.xml);
  }

  private receive(request, keep: boolean) {
    const caller = callerOf(request);
    const body = { size: 0, crc: 0, chunks: keep ? [] : undefined };
    let paced: Promise<unknown> | undefined;
    request.on('data', (chunk) => {
      body.size += chunk.length;
      body.crc = crc32(chunk, body.crc);
      body.chunks?.push(chunk);
      paced = this.meter.carry(caller, 'in', chunk.length)?.then(() => request.resume());
      if (paced) request.pause();
    });
    return new Promise((resolve) => request.on('end', () => resolve(paced?.then(() => body) ?? body)));
  }

  private async send(content, response, caller: string, isSource: boolean): Promise<void> {
    if (isSource) this.meter.source.gets++;
    for await (const chunk of content) {
      await this.meter.carry(caller, 'out', chunk.length);
      if (response.destroyed) return;
      if (isSource) this.meter.source.bytes += chunk.length;
      if (response.write(chunk)) continue;
      await new Promise((resolve) => {
        const done = () => resolve(response.off('drain', done).off('close', done));
        response.on('drain', done).on('close', done);
      });
    }
  }

  /** Of extracted files only the size and the CRC are kept. A pack goes to disk, and state stays in memory. */
  private stored(key: string, { size, crc, chunks }): StoredObject {
    if (!chunks) return { size, crc };
    if (key !== PACKED_KEY) return memoryObject(Buffer.concat(chunks), crc);
    const path = join(this.folder, randomUUID());
    writeFileSync(path, Buffer.concat(chunks));
    return fileObject(path, crc);
  }

  private publish(name: string, object: StoredObject, headers) {
    if (crcIsWrong(headers, object.crc)) return refusal(400, 'BadDigest');
    if (headers['if-none-match'] && this.objects.has(name)) return refusal(412, 'PreconditionFailed');
    object.modified = new Date(Math.floor(Date.now() / 1000) * 1000);
    if (name.startsWith(BUCKETS.output)) this.meter.outputWrites++;
    this.objects.set(name, object);
    return { headers: { etag: etagOf(object) } };
  }

  /** The headers that pruning checks. Objects share them, so that millions fit in memory. */
  private marksOf(headers) {
    const marks = { 'content-type': headers['content-type'], [SOURCE_MARK]: headers[SOURCE_MARK] };
    const text = JSON.stringify(marks);
    if (!this.marks.has(text)) this.marks.set(text, marks);
    return this.marks.get(text);
  }

  Unknown() {
    return refusal(501, 'NotImplemented');
  }

  PutObject({ name, key, headers, body }) {
    const object = this.stored(key, body);
    if (object.read) object.metadata = metadataOf(headers);
    else if (SOURCE_MARK in headers) object.metadata = this.marksOf(headers);
    return this.publish(name, object, headers);
  }

  DeleteObject({ name }) {
    this.objects.delete(name);
    return { status: 204 };
  }

  DeleteObjects({ bucket, body }) {
    const keys = Array.from(String(Buffer.concat(body.chunks)).matchAll(/<Key>([^<]*)/g), ([, key]) => key);
    for (const key of keys) this.objects.delete(`${bucket}/${key}`);
    return {
      xml: `<DeleteResult>${keys.map((key) => `<Deleted><Key>${key}</Key></Deleted>`).join('')}</DeleteResult>`,
    };
  }

  HeadObject({ name, headers }) {
    const object = this.objects.get(name);
    if (!object) return refusal(404, 'NoSuchKey');
    if ((headers['if-match'] ?? etagOf(object)).replaceAll('"', '') !== etagOf(object).slice(1, -1)) {
      return refusal(412, 'PreconditionFailed');
    }
    const found = {
      etag: etagOf(object),
      'content-length': object.size,
      'last-modified': (object.modified ?? MODIFIED).toUTCString(),
    };
    if (headers['x-amz-checksum-mode'] && object.crc !== undefined && !headers.range) {
      Object.assign(found, { 'x-amz-checksum-crc32': base64(object.crc), 'x-amz-checksum-type': 'FULL_OBJECT' });
    }
    return { object, headers: { ...found, ...object.metadata } };
  }

  GetObject(request) {
    const answer = this.HeadObject(request);
    const { object } = answer;
    if (!object) return answer;
    const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
    if (!first) return request.headers.range ? this.Unknown() : { ...answer, content: object.read(0, object.size) };
    const [start, end] = [Number(first), last ? Math.min(Number(last) + 1, object.size) : object.size];
    if (start >= end) return refusal(416, 'InvalidRange');
    const range = { 'content-length': end - start, 'content-range': `bytes ${start}-${end - 1}/${object.size}` };
    return { status: 206, headers: { ...answer.headers, ...range }, content: object.read(start, end) };
  }

  /** The benchmark's keys are ASCII, and need no escaping. */
  ListObjectsV2({ bucket, query }) {
    const prefix = `${bucket}/${query.get('prefix') ?? ''}`;
    if (this.listing.prefix !== prefix || this.listing.known !== this.objects.size) {
      const names = [...this.objects.keys()].filter((name) => name.startsWith(prefix)).sort();
      this.listing = { prefix, known: this.objects.size, names };
    }
    const { names } = this.listing;
    const after = `${bucket}/${query.get('start-after') ?? ''}`;
    const from = Number(query.get('continuation-token') ?? names.findLastIndex((name) => name <= after) + 1);
    const page = names.slice(from, from + Number(query.get('max-keys') ?? 1000));
    const contents = page.map((name) => {
      const object = this.objects.get(name);
      const [key, time] = [name.slice(bucket.length + 1), (object.modified ?? MODIFIED).toISOString()];
      const checksum = '<ChecksumAlgorithm>CRC32</ChecksumAlgorithm><ChecksumType>FULL_OBJECT</ChecksumType>';
      return `<Contents><Key>${key}</Key><LastModified>${time}</LastModified><ETag>${etagOf(object)}</ETag>${checksum}<Size>${object.size}</Size></Contents>`;
    });
    const next = from + page.length;
    const more = next < names.length ? `<NextContinuationToken>${next}</NextContinuationToken>` : '';
    return {
      xml: `<ListBucketResult><IsTruncated>${more !== ''}</IsTruncated>${more}${contents.join('')}</ListBucketResult>`,
    };
  }

  CreateMultipartUpload({ name, key, headers }) {
    const id = randomUUID();
    this.uploads.set(id, { name, key, parts: new Map(), metadata: metadataOf(headers) });
    return { xml: `<InitiateMultipartUploadResult><UploadId>${id}</UploadId></InitiateMultipartUploadResult>` };
  }

  ListMultipartUploads({ bucket, query }) {
    const open = [...this.uploads].filter(([, { name }]) => name.startsWith(`${bucket}/${query.get('prefix') ?? ''}`));
    const uploads = open.map(([id, { key }]) => `<Upload><Key>${key}</Key><UploadId>${id}</UploadId></Upload>`);
    return { xml: `<ListMultipartUploadsResult>${uploads.join('')}</ListMultipartUploadsResult>` };
  }

  UploadPart({ key, query, headers, body }) {
    const upload = this.uploads.get(query.get('uploadId'));
    if (!upload) return refusal(404, 'NoSuchUpload');
    if (crcIsWrong(headers, body.crc)) return refusal(400, 'BadDigest');
    upload.parts.set(query.get('partNumber'), this.stored(key, body));
    return { headers: { etag: etagOf(body), 'x-amz-checksum-crc32': base64(body.crc) } };
  }

  async UploadPartCopy({ query, headers }) {
    const name = decodeURIComponent(headers['x-amz-copy-source']);
    const { object, ...refused } = this.HeadObject({
      name,
      headers: { 'if-match': headers['x-amz-copy-source-if-match'] },
    });
    if (!object) return refused;
    const [, first = 0, last = object.size - 1] = /(\d+)-(\d+)/.exec(headers['x-amz-copy-source-range']) ?? [];
    const part = { size: last - first + 1, crc: 0 };
    const copying = sleep(part.size / COPIED_BYTES_PER_MS);
    for await (const chunk of object.read(Number(first), Number(last) + 1)) part.crc = crc32(chunk, part.crc);
    await copying;
    const upload = this.uploads.get(query.get('uploadId'));
    if (!upload) return refusal(404, 'NoSuchUpload');
    upload.parts.set(query.get('partNumber'), part);
    const fields = `<ETag>${etagOf(part)}</ETag><ChecksumCRC32>${base64(part.crc)}</ChecksumCRC32>`;
    return { xml: `<CopyPartResult>${fields}</CopyPartResult>` };
  }

  CompleteMultipartUpload({ name, query, headers, body }) {
    const upload = this.uploads.get(query.get('uploadId'));
    if (!upload) return refusal(404, 'NoSuchUpload');
    const numbers = String(Buffer.concat(body.chunks)).matchAll(/<PartNumber>(\d+)/g);
    const parts = Array.from(numbers, ([, number]) => upload.parts.get(number));
    if (parts.includes(undefined)) return refusal(400, 'InvalidPart');
    if (parts.slice(0, -1).some((part) => part.size < SMALLEST_PART)) return refusal(400, 'EntityTooSmall');
    const answer = this.publish(name, { ...joinedObject(parts), metadata: upload.metadata }, headers);
    if (answer.status) return answer;
    this.uploads.delete(query.get('uploadId'));
    return {
      xml: `<CompleteMultipartUploadResult><ETag>${answer.headers.etag}</ETag></CompleteMultipartUploadResult>`,
    };
  }

  AbortMultipartUpload({ query }) {
    return this.uploads.delete(query.get('uploadId')) ? { status: 204 } : refusal(404, 'NoSuchUpload');
  }
}
