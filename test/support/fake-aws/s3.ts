import { s3Error } from './errors.js';
import {
  checksumOf,
  etagOf,
  inKeyOrder,
  listedKey,
  ObjectStore,
  PAGE,
  receiveBody,
  receiveHeaders,
  unlessEmpty,
} from './s3-objects.js';

const MINIMUM_PART = 5 * 2 ** 20;
const MAXIMUM_PARTS = 10_000;

/** Adds multipart uploads. An upload that has been completed is forgotten at once, which is the worst that S3 does. */
export class FakeS3 extends ObjectStore {
  uploads = new Map();
  uploadsStarted = 0;
  /** Ceph's answer to a copied part has no checksum. */
  checksumsCopies = true;
  /** Whether an upload whose key is deleted meanwhile completes and never appears, as it may in S3. */
  swallowsUploads = false;

  #upload({ Bucket, Key, UploadId }) {
    const upload = this.uploads.get(UploadId);
    if (!upload || upload.Bucket !== Bucket || upload.Key !== Key) throw s3Error('NoSuchUpload', 404);
    return upload;
  }

  #addPart(input, { body, checksum }) {
    const upload = this.#upload(input);
    if (!(input.PartNumber >= 1 && input.PartNumber <= MAXIMUM_PARTS)) throw s3Error('InvalidArgument', 400);
    const answer = { ETag: etagOf(body, checksum), ChecksumCRC32: checksum };
    upload.parts.set(input.PartNumber, { ...answer, body });
    return answer;
  }

  DeleteObject(input) {
    const answer = super.DeleteObject(input);
    for (const upload of this.swallowsUploads ? this.uploads.values() : []) {
      if (upload.Bucket === input.Bucket && upload.Key === input.Key) upload.isSwallowed = true;
    }
    return answer;
  }

  CreateMultipartUpload(input) {
    const { Bucket, Key, ChecksumAlgorithm, ChecksumType } = input;
    this.bucket(Bucket);
    if (ChecksumType && !ChecksumAlgorithm) throw s3Error('InvalidRequest', 400);
    const UploadId = `upload-${String(++this.uploadsStarted).padStart(6, '0')}`;
    const headers = receiveHeaders(input);
    const checksumType = ChecksumAlgorithm && (ChecksumType ?? 'COMPOSITE');
    const Initiated = new Date(this.clock.now);
    this.uploads.set(UploadId, { Bucket, Key, UploadId, Initiated, headers, checksumType, parts: new Map() });
    return { Bucket, Key, UploadId };
  }

  UploadPart(input) {
    return this.#addPart(input, receiveBody(input));
  }

  UploadPartCopy(input) {
    const { body, versionId } = this.findCopySource(input);
    const part = this.#addPart(input, receiveBody({ Body: body }));
    return { CopyPartResult: this.checksumsCopies ? part : { ETag: part.ETag }, CopySourceVersionId: versionId };
  }

  CompleteMultipartUpload(input) {
    const { parts, headers, checksumType, Initiated, isSwallowed } = this.#upload(input);
    const listed = input.MultipartUpload?.Parts ?? [];
    if (listed.length === 0) throw s3Error('MalformedXML', 400);
    const bodies = listed.map(({ PartNumber, ETag, ChecksumCRC32 }, index) => {
      if (index > 0 && PartNumber <= listed[index - 1].PartNumber) throw s3Error('InvalidPartOrder', 400);
      if (checksumType && PartNumber !== index + 1) throw s3Error('InternalError', 500);
      const part = parts.get(PartNumber);
      if (part?.ETag.replaceAll('"', '') !== ETag.replaceAll('"', '')) throw s3Error('InvalidPart', 400);
      if (ChecksumCRC32 && ChecksumCRC32 !== part.ChecksumCRC32) throw s3Error('InvalidPart', 400);
      if (checksumType === 'COMPOSITE' && !ChecksumCRC32) throw s3Error('InvalidRequest', 400);
      if (index < listed.length - 1 && part.body.length < MINIMUM_PART * this.scale)
        throw s3Error('EntityTooSmall', 400);
      return part.body;
    });
    const body = Buffer.concat(bodies);
    const whole = checksumOf(body);
    if (input.MpuObjectSize !== undefined && input.MpuObjectSize !== body.length) throw s3Error('InvalidRequest', 400);
    if (input.ChecksumType && input.ChecksumType !== checksumType) throw s3Error('BadDigest', 400);
    const ofParts = Buffer.concat(listed.map(({ ChecksumCRC32 = '' }) => Buffer.from(ChecksumCRC32, 'base64')));
    const checksum = { FULL_OBJECT: whole, COMPOSITE: `${checksumOf(ofParts)}-${listed.length}` }[checksumType];
    if (input.ChecksumCRC32 && input.ChecksumCRC32 !== checksum) throw s3Error('BadDigest', 400);
    const etag = etagOf(body, whole).replace(/"$/, `-${listed.length}"`);
    // S3 dates the object from when its upload began.
    const content = { ...headers, body, checksum, etag, modified: Initiated };
    const answer = isSwallowed ? { ETag: etag } : this.store(input, content);
    this.uploads.delete(input.UploadId);
    return answer;
  }

  AbortMultipartUpload(input) {
    this.uploads.delete(this.#upload(input).UploadId);
    return {};
  }

  ListMultipartUploads({ Bucket, Prefix = '', KeyMarker = '', UploadIdMarker, MaxUploads = PAGE, EncodingType }) {
    this.bucket(Bucket);
    const rest = [...this.uploads.values()]
      .filter((upload) => upload.Bucket === Bucket && upload.Key.startsWith(Prefix))
      .filter(({ Key, UploadId }) => (Key === KeyMarker ? UploadId > UploadIdMarker : inKeyOrder(Key, KeyMarker) > 0))
      .sort((a, b) => inKeyOrder(a.Key, b.Key))
      .map(({ Key, UploadId, Initiated }) => ({ Key: listedKey(Key, EncodingType), UploadId, Initiated }));
    const page = rest.slice(0, Math.min(PAGE, MaxUploads));
    const IsTruncated = page.length < rest.length;
    const last = IsTruncated ? page.at(-1) : {};
    return {
      Uploads: unlessEmpty(page),
      EncodingType,
      IsTruncated,
      NextKeyMarker: last.Key,
      NextUploadIdMarker: last.UploadId,
    };
  }
}
