PRAGMA application_id = 1885627507;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE points (point INTEGER PRIMARY KEY, method TEXT NOT NULL, settings TEXT NOT NULL);
INSERT INTO "points" VALUES(0,'best','{"system.level": 0}');
INSERT INTO "points" VALUES(1,'flaky','{"system.level": 0}');
INSERT INTO "points" VALUES(2,'picky','{"system.level": 0}');
INSERT INTO "points" VALUES(3,'best','{"system.level": 1}');
INSERT INTO "points" VALUES(4,'flaky','{"system.level": 1}');
INSERT INTO "points" VALUES(5,'picky','{"system.level": 1}');
CREATE TABLE runs (
    point INTEGER NOT NULL REFERENCES points, drop_number INTEGER NOT NULL, seed INTEGER NOT NULL,
    status TEXT NOT NULL, seconds REAL NOT NULL, note TEXT NOT NULL,
    metrics TEXT NOT NULL, history TEXT NOT NULL,
    PRIMARY KEY (point, drop_number)
) WITHOUT ROWID;
INSERT INTO "runs" VALUES(0,0,2968811710,'converged',1.29461900000933383125e-02,'','{"value": 10.004091926783733}','{}');
INSERT INTO "runs" VALUES(0,1,2968811711,'converged',2.10954000067431479692e-04,'','{"value": 10.890081399069736}','{}');
INSERT INTO "runs" VALUES(1,0,2968811710,'converged',2.54729000062070554122e-04,'','{"value": 5.9935359342938}','{}');
INSERT INTO "runs" VALUES(1,1,2968811711,'failed',0.0,'ZeroDivisionError: =no luck','{}','{}');
INSERT INTO "runs" VALUES(2,0,2968811710,'skipped',0.0,'needs a full moon','{}','{}');
INSERT INTO "runs" VALUES(2,1,2968811711,'skipped',0.0,'needs a full moon','{}','{}');
INSERT INTO "runs" VALUES(3,0,2968811710,'converged',2.16100999978152685798e-04,'','{"value": 11.004091926783733}','{}');
INSERT INTO "runs" VALUES(3,1,2968811711,'converged',1.89502000011998461559e-04,'','{"value": 11.890081399069736}','{}');
INSERT INTO "runs" VALUES(4,0,2968811710,'converged',2.4882100001377693843e-04,'','{"value": 6.5926443769349}','{}');
INSERT INTO "runs" VALUES(4,1,2968811711,'failed',0.0,'ZeroDivisionError: =no luck','{}','{}');
INSERT INTO "runs" VALUES(5,0,2968811710,'skipped',0.0,'needs a full moon','{}','{}');
INSERT INTO "runs" VALUES(5,1,2968811711,'skipped',0.0,'needs a full moon','{}','{}');
CREATE TABLE sessions (started TEXT NOT NULL, versions TEXT NOT NULL);
INSERT INTO "sessions" VALUES('2026-12-20T02:20:29+00:00','{"python": "3.11.0", "pdd-opt": "0.0.1"}');
CREATE TABLE study (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "study" VALUES('definition','{"problem": "dice", "seed": 0, "history": false, "methods": ["best", "flaky", "picky"], "system.level": [0, 1], "cases": []}');
INSERT INTO "study" VALUES('drops','2');
INSERT INTO "study" VALUES('reference','"best"');
INSERT INTO "study" VALUES('labels','{}');
COMMIT;
