BEGIN TRANSACTION;
CREATE TABLE smclab_cells (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	study TEXT NOT NULL, 
	position INTEGER NOT NULL, 
	replicates INTEGER NOT NULL, 
	done INTEGER NOT NULL, 
	failed INTEGER NOT NULL, 
	published INTEGER NOT NULL, 
	runs_wanted INTEGER NOT NULL, 
	runs_queued INTEGER NOT NULL, 
	runs_done INTEGER NOT NULL, 
	seconds DOUBLE NOT NULL, 
	expected_seconds DOUBLE NOT NULL, 
	run_id TEXT, 
	"key" TEXT NOT NULL, 
	method TEXT NOT NULL, 
	stream TEXT NOT NULL, 
	grid_values TEXT NOT NULL, 
	truths TEXT NOT NULL, 
	definition TEXT NOT NULL, 
	UNIQUE (study, "key"), 
	FOREIGN KEY(study) REFERENCES smclab_studies (id)
);
INSERT INTO "smclab_cells" VALUES(1,'8c579de408ca',0,2,1,0,0,2,1,0,0.5,1.25560000000000016213e-03,NULL,'c6a9d406caf54f930c82ad6e30eb5b6e','kalman','5ebca5ceacb74e264e47601dc954c366b66797c686146ec1580476121b0864f7','{"T":8,"particles":null}','{"state_variance":1.0,"log_likelihood":null}','{"seed":0,"model":{"name":"local_level","state_variance":1.0,"noise_variance":1.0,"initial_mean":0.0,"initial_variance":1.0},"data":{"parameters":{},"fixed":false,"T":8},"estimate":{"state_variance":{"bounds":[0.1,5.0],"start":null}},"curve":[{"name":"log_likelihood","points":2,"range":null}],"method":{"name":"kalman","model":{},"time_limit":null}}');
INSERT INTO "smclab_cells" VALUES(2,'8c579de408ca',1,2,1,0,0,2,1,0,0.5,0.0035588,NULL,'80e9b94116651a25a783586093e51639','sir','d3970855302e3e4521ee002b67c3a538605f3bbfa2fdae56a47d06f5f594f3a3','{"T":8,"particles":10}','{"state_variance":1.0,"log_likelihood":null}','{"seed":0,"model":{"name":"local_level","state_variance":1.0,"noise_variance":1.0,"initial_mean":0.0,"initial_variance":1.0},"data":{"parameters":{},"fixed":false,"T":8},"estimate":{"state_variance":{"bounds":[0.1,5.0],"start":null}},"curve":[{"name":"log_likelihood","points":2,"range":null}],"method":{"name":"sir","model":{},"time_limit":null,"particles":10,"resampling":"systematic","ess_threshold":1.0}}');
INSERT INTO "smclab_cells" VALUES(3,'8c579de408ca',2,2,1,0,0,2,1,0,0.5,0.0035588,NULL,'0e53a4bb47d7bb644d12a8ea81e0abcd','csir','92ece04e14c788793f25207860494f069279a2254c505f6f876f58a9694d04c1','{"T":8,"particles":10}','{"state_variance":1.0,"log_likelihood":null}','{"seed":0,"model":{"name":"local_level","state_variance":1.0,"noise_variance":1.0,"initial_mean":0.0,"initial_variance":1.0},"data":{"parameters":{},"fixed":false,"T":8},"estimate":{"state_variance":{"bounds":[0.1,5.0],"start":null}},"curve":[{"name":"log_likelihood","points":2,"range":null}],"method":{"name":"csir","model":{},"time_limit":null,"particles":10,"resampling":"systematic","ess_threshold":1.0}}');
INSERT INTO "smclab_cells" VALUES(4,'8c579de408ca',3,2,1,0,0,2,1,0,0.5,0.00362968,NULL,'76d131a9448a7c6eafd31c1f9e5598e4','is_pf','636feb6211b3c3fe756d046ae7475c744a72f967e83271b7bb1932c8800803cd','{"T":8,"particles":10}','{"state_variance":1.0,"log_likelihood":null}','{"seed":0,"model":{"name":"local_level","state_variance":1.0,"noise_variance":1.0,"initial_mean":0.0,"initial_variance":1.0},"data":{"parameters":{},"fixed":false,"T":8},"estimate":{"state_variance":{"bounds":[0.1,5.0],"start":null}},"curve":[{"name":"log_likelihood","points":2,"range":null}],"method":{"name":"is_pf","model":{},"time_limit":null,"particles":10,"resampling":"systematic","ess_threshold":1.0,"auxiliary":{},"iterations":1}}');
INSERT INTO "smclab_cells" VALUES(5,'19cf69622d15',0,2,1,0,0,2,1,0,0.5,6.02112000000000046479e-03,NULL,'9f182b00df3047d0a529ce8c4b91e5a0','pf_em','ade0c71d5510389b21bd32db6c69d69ba6437ad791baf8eb8759b4c650d555bd','{}','{"Q.intercept.intercept":null,"log_likelihood":null}','{"seed":0,"model":{"name":"dynamic_survival","family":"logit","dynamic":null,"fixed":["x"],"by":1.0,"max_T":null,"order":1,"a_0":null,"Q_0":null,"Q":0.1,"F":null,"fixed_effects":null,"noise_variance":1.0},"data":{"dataset":"7815d9a4b8b9cbf7f2e3084c7daf5c7b","id":"id","start":"start","stop":"stop","event":"event","offset":null,"log":[],"standardise":[],"categorical":[],"drop_missing":false},"estimate":{"Q":{"bounds":null,"start":null}},"curve":[{"name":"log_likelihood","points":21,"range":null}],"method":{"name":"pf_em","model":{},"time_limit":null,"particles":10,"first_particles":null,"smoother_particles":null,"proposal":"aux_cloud_mean","smoother":"fearnhead","resampling":"systematic","ess_threshold":0.5,"degrees_of_freedom":null,"inflation":1.0,"iterations":2,"tolerance":0.02,"averaging_start":null,"G":null,"J":null,"K":null,"threads":1}}');
INSERT INTO "smclab_cells" VALUES(6,'9a5a9b4364e9',0,2,1,0,0,2,1,0,0.5,0.0030144,NULL,'9f182b00df3047d0a529ce8c4b91e5a0','pf_em','6898532ae371040c9cc53fcfe8e89051ad359b831c7d962140a7663f35cb7f23','{}','{"log_likelihood":null}','{"seed":0,"model":{"name":"dynamic_survival","family":"logit","dynamic":null,"fixed":[],"by":1.0,"max_T":null,"order":1,"a_0":-1,"Q_0":null,"Q":0.1,"F":null,"fixed_effects":null,"noise_variance":1.0},"data":{"parameters":{},"fixed":false,"subjects":20,"periods":3,"covariates":0,"late_entry":0.0,"censoring":0.0,"time_varying":false},"estimate":{},"curve":[{"name":"log_likelihood","points":21,"range":null}],"method":{"name":"pf_em","model":{},"time_limit":null,"particles":10,"first_particles":null,"smoother_particles":null,"proposal":"aux_cloud_mean","smoother":"fearnhead","resampling":"systematic","ess_threshold":0.5,"degrees_of_freedom":null,"inflation":1.0,"iterations":200,"tolerance":0.02,"averaging_start":null,"G":null,"J":null,"K":null,"threads":1}}');
CREATE TABLE smclab_datasets (
	id TEXT NOT NULL, 
	description TEXT NOT NULL, 
	content BLOB NOT NULL, 
	parsed BLOB NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "smclab_datasets" VALUES('7815d9a4b8b9cbf7f2e3084c7daf5c7b','{"rows":5,"columns":[{"name":"id","type":"number","missing":0},{"name":"start","type":"number","missing":0},{"name":"stop","type":"number","missing":0},{"name":"event","type":"number","missing":0},{"name":"x","type":"number","missing":0}],"notes":[]}',X'69642C73746172742C73746F702C6576656E742C780A312C302C322C312C302E350A322C302C332C302C312E350A332C302C312C312C2D310A342C302C332C312C320A352C302C332C302C2D302E350A',X'504152311504153215344C150A15001200001910010000003101053C3201000000330100000034010000003515001516151A2C150A1510150615061C360028013518013111110000000B28020000000A0103038846001504150A150E4C15021500120000051001000000301500151215162C150A1510150615061C360028013018013011110000000920020000000A01010A001504151E15224C150615001200000F380100000032010000003301000000311500151415182C150A1510150615061C360028013318013111110000000A24020000000A01020364011504151415184C150415001200000A24010000003101000000301500151215162C150A1510150615061C360028013118013011110000000920020000000A010103121504154215444C150A1500120000211803000000302E35010754312E35020000002D310100000032040000002D302E3515001516151A2C150A1510150615061C360028013218042D302E3511110000000B28020000000A0103038846001504155015404C150A1500120000280402000901000309070400040D083C0500000000000000060000000000000015001516151A2C150A1510150615061C18080600000000000000180802000000000000001600280806000000000000001808020000000000000011110000000B28020000000A0103038846001504197C35001806736368656D61150C00150C25021802696425004C1C000000150C25021805737461727425004C1C000000150C2502180473746F7025004C1C000000150C250218056576656E7425004C1C000000150C250218017825004C1C00000015042502180420726F7700160A191C196C26001C150C193500061019180269641502160A169E0116A401265826081C3600280135180131111100192C15041500150200150015101502003C160A19061926000A00000026001C150C193500061019180573746172741502160A1672167A26D60126AC011C3600280130180130111100192C15041500150200150015101502003C160A19061926000A00000026001C150C193500061019180473746F701502160A16880116900126E40226A6021C3600280133180131111100192C15041500150200150015101502003C160A19061926000A00000026001C150C19350006101918056576656E741502160A167C16840126EA0326B6031C3600280131180130111100192C15041500150200150015101502003C160A19061926000A00000026001C150C1935000610191801781502160A16B40116BA01269A0526BA041C360028013218042D302E35111100192C15041500150200150015101502003C161A19061926000A00000026001C1504193500061019180420726F771502160A16800216F40126D00626F4051C180806000000000000001808020000000000000016002808060000000000000018080200000000000000111100192C15041500150200150015101502003C29061926000A00000016C807160A260816E00700191C180C4152524F573A736368656D6118D8032F2F2F2F2F31674241414151414141414141414B41417741426741464141674143674141414141424241414D41414141434141494141414142414149414141414241414141415941414144384141414177414141414A51414141426F414141415141414141415141414141732F2F2F2F414141424168414141414167414141414241414141414141414141454141414149484A7664774141414141494141774143414148414167414141414141414142514141414147542F2F2F384141414546454141414142514141414145414141414141414141414541414142344141414156502F2F2F346A2F2F2F3841414145464541414141426741414141454141414141414141414155414141426C646D56756441414141487A2F2F2F2B772F2F2F2F414141424252414141414159414141414241414141414141414141454141414163335276634141414141436B2F2F2F2F32502F2F2F7741414151555141414141474141414141514141414141414141414251414141484E3059584A30414141417A502F2F2F78414146414149414159414277414D4141414145414151414141414141414242524141414141594141414142414141414141414141414341414141615751414141514142414145414141414141414141413D3D001820706172717565742D6370702D6172726F772076657273696F6E2032362E302E31196C1C00001C00001C00001C00001C00001C0000007304000050415231');
CREATE TABLE smclab_fits (
	cell INTEGER NOT NULL, 
	replicate INTEGER NOT NULL, 
	seed BIGINT NOT NULL, 
	seconds DOUBLE NOT NULL, 
	origin TEXT NOT NULL, 
	status TEXT NOT NULL, 
	message TEXT NOT NULL, 
	quantities TEXT NOT NULL, 
	curves TEXT NOT NULL, 
	PRIMARY KEY (cell, replicate), 
	FOREIGN KEY(cell) REFERENCES smclab_cells (id), 
	FOREIGN KEY(origin) REFERENCES smclab_origins (id)
);
INSERT INTO "smclab_fits" VALUES(1,1,3853826659578903526,0.5,'28924da41e36','ok','','{"state_variance":[1.395102141003107,null,1.0],"log_likelihood":[-15.545433817567735,null,null]}','[["log_likelihood","state_variance",[0.1,5.0],[-16.532282035991,-16.338940357268854]]]');
INSERT INTO "smclab_fits" VALUES(2,1,6296847299530555239,0.5,'28924da41e36','ok','','{"state_variance":[0.3999251205770437,null,1.0],"log_likelihood":[-14.476975875772307,null,null],"min_ess":[2.496408056178291,null,null]}','[["log_likelihood","state_variance",[0.1,5.0],[-15.379116620165599,-16.936573946109146]]]');
INSERT INTO "smclab_fits" VALUES(3,1,8072113866747959458,0.5,'28924da41e36','ok','','{"state_variance":[2.06,null,1.0],"log_likelihood":[-14.776964650045608,null,null],"min_ess":[2.8415312801109764,null,null]}','[["log_likelihood","state_variance",[0.1,5.0],[-16.009016680143056,-16.431952172494157]]]');
INSERT INTO "smclab_fits" VALUES(4,1,4411429209294205250,0.5,'28924da41e36','ok','','{"state_variance":[1.9637638580581058,null,1.0],"log_likelihood":[-14.33105975600915,null,null],"min_ess":[2.033229451820986,null,null]}','[["log_likelihood","state_variance",[0.1,5.0],[-38.322981191126196,-14.810471275966577]]]');
INSERT INTO "smclab_fits" VALUES(5,1,6933196544303358029,0.5,'28924da41e36','not_converged','about 0.027 of log-likelihood is left to gain: raise iterations or particles','{"Q.intercept.intercept":[0.0630850814125436,0.29529779932789035,null],"log_likelihood":[-7.153283338664874,null,null],"iterations":[2,null,null],"min_ess":[9.65900145506343,null,null],"min_smoother_ess":[9.450456427928666,null,null]}','[["log_likelihood","iteration",[0,1,2],[-7.171101227160574,-7.36843306227219,-7.153283338664874]],["Q.intercept.intercept","iteration",[0,1,2],[0.1,0.0803689413957794,0.0630850814125436]],["ess.forward","time",[1.0,2.0,3.0],[9.99483730656264,9.912297979414722,9.65900145506343]],["ess.backward","time",[1.0,2.0,3.0],[9.450456427928666,9.90321866079459,9.983558784126053]],["ess.smoother","time",[1.0,2.0,3.0],[9.450456427928666,9.92023065136724,9.65900145506343]],["smoothed.intercept","time",[1.0,2.0,3.0],[-1.1392970296871834,-1.2837608375266913,-1.0172219879727384]],["lower.intercept","time",[1.0,2.0,3.0],[-1.7557927854070072,-1.7477701146463354,-1.875549259022253]],["upper.intercept","time",[1.0,2.0,3.0],[-0.21321470700653308,-0.10261012842410891,-0.02463527356326803]]]');
INSERT INTO "smclab_fits" VALUES(6,1,7085938382219657741,0.5,'28924da41e36','ok','','{"log_likelihood":[-28.279218664744974,null,-28.385271750902763],"state_rmse":[0.17586174004039434,null,null],"band_coverage":[1.0,null,null],"min_ess":[9.604251087796786,null,null],"min_smoother_ess":[6.9782338871696865,null,null]}','[["ess.forward","time",[1.0,2.0,3.0],[9.99906962442259,9.837686061432565,9.604251087796786]],["ess.backward","time",[1.0,2.0,3.0],[6.9782338871696865,8.469549160329498,9.967834320087134]],["ess.smoother","time",[1.0,2.0,3.0],[6.9782338871696865,9.519833812590452,9.604251087796786]],["smoothed.intercept","time",[1.0,2.0,3.0],[-0.4649532475241811,-0.5560365977069974,-0.397857554933165]],["lower.intercept","time",[1.0,2.0,3.0],[-0.8652350304061139,-1.0588989551338925,-1.1242729516751684]],["upper.intercept","time",[1.0,2.0,3.0],[0.4373922873857286,0.0029382866783555506,0.2255236082343266]]]');
CREATE TABLE smclab_heartbeats (
	role TEXT NOT NULL, 
	seen_at DOUBLE NOT NULL, 
	report TEXT NOT NULL, 
	PRIMARY KEY (role)
);
CREATE TABLE smclab_origins (
	id TEXT NOT NULL, 
	description TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "smclab_origins" VALUES('28924da41e36','{"node":"test"}');
CREATE TABLE smclab_outbox (
	cell INTEGER NOT NULL, 
	replicate INTEGER NOT NULL, 
	claimed BOOLEAN NOT NULL, 
	PRIMARY KEY (cell, replicate), 
	FOREIGN KEY(cell) REFERENCES smclab_cells (id)
);
INSERT INTO "smclab_outbox" VALUES(1,1,0);
INSERT INTO "smclab_outbox" VALUES(2,1,0);
INSERT INTO "smclab_outbox" VALUES(3,1,0);
INSERT INTO "smclab_outbox" VALUES(4,1,0);
INSERT INTO "smclab_outbox" VALUES(5,1,0);
INSERT INTO "smclab_outbox" VALUES(6,1,0);
CREATE TABLE smclab_studies (
	number INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	id TEXT NOT NULL, 
	state TEXT NOT NULL, 
	tracked BOOLEAN NOT NULL, 
	deleted BOOLEAN NOT NULL, 
	revision INTEGER NOT NULL, 
	numerics_version INTEGER NOT NULL, 
	created_at DOUBLE NOT NULL, 
	started_at DOUBLE, 
	ended_at DOUBLE, 
	idempotency_key TEXT, 
	experiment_id TEXT, 
	name TEXT NOT NULL, 
	message TEXT NOT NULL, 
	request_digest TEXT NOT NULL, 
	versions TEXT NOT NULL, 
	notes TEXT NOT NULL, 
	spec TEXT NOT NULL, 
	UNIQUE (id), 
	UNIQUE (idempotency_key)
);
INSERT INTO "smclab_studies" VALUES(1,'8c579de408ca','cancelled',0,0,0,1,1.79787091424107909201e+09,NULL,1.79787096089493870741e+09,NULL,NULL,'filters','','c5b163e5ecdbd2e8a15063138ee8665ef74d5c89b9c39205bc868d3b0fd2ceb5','{"smclab":"0.1.0","code":"f621f4f77245","numerics":"1","python":"3.11.7","numpy":"2.4.6","scipy":"1.17.1","numba":"0.68.1"}','[]','{"name":"filters","description":"","seed":0,"replicates":2,"model":{"name":"local_level"},"data":{},"estimate":{"state_variance":{"bounds":[0.1,5.0],"start":null}},"methods":[{"name":"kalman","label":null},{"name":"sir","label":null},{"name":"csir","label":null},{"name":"is_pf","label":null}],"grid":{"T":[8],"particles":[10]},"curve":[{"name":null,"points":2,"range":null}],"tracking":{"fit_runs":10000}}');
INSERT INTO "smclab_studies" VALUES(2,'19cf69622d15','cancelled',0,0,0,1,1.79787096328489685056e+09,NULL,1.79787097462184214586e+09,NULL,NULL,'survival','','19271ac1cef062bd579263305ca6dee7e6518ed2cc4f07a7713bcb603277505c','{"smclab":"0.1.0","code":"f621f4f77245","numerics":"1","python":"3.11.7","numpy":"2.4.6","scipy":"1.17.1","numba":"0.68.1"}','[]','{"name":"survival","description":"","seed":0,"replicates":2,"model":{"name":"dynamic_survival","fixed":["x"]},"data":{"dataset":"7815d9a4b8b9cbf7f2e3084c7daf5c7b"},"estimate":{"Q":{"bounds":null,"start":null}},"methods":[{"name":"pf_em","label":null,"particles":10,"iterations":2}],"grid":{},"curve":[{"name":null,"points":21,"range":null}],"tracking":{"fit_runs":10000}}');
INSERT INTO "smclab_studies" VALUES(3,'9a5a9b4364e9','cancelled',0,0,0,1,1.79787097463921976096e+09,NULL,1.79787097575464606281e+09,NULL,NULL,'cohort','','59a6babef477e5aabaaa28413e2177866af45fdd4bd38a96fa6ed0aafdb26cc3','{"smclab":"0.1.0","code":"f621f4f77245","numerics":"1","python":"3.11.7","numpy":"2.4.6","scipy":"1.17.1","numba":"0.68.1"}','[]','{"name":"cohort","description":"","seed":0,"replicates":2,"model":{"name":"dynamic_survival","a_0":-1},"data":{"subjects":20,"periods":3},"estimate":{},"methods":[{"name":"pf_em","label":null,"particles":10}],"grid":{},"curve":[{"name":null,"points":21,"range":null}],"tracking":{"fit_runs":10000}}');
CREATE TABLE smclab_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT smclab_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "smclab_version" VALUES('0001');
CREATE INDEX ix_smclab_studies_state ON smclab_studies (state);
CREATE INDEX ix_smclab_studies_tracked ON smclab_studies (tracked);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('smclab_studies',3);
INSERT INTO "sqlite_sequence" VALUES('smclab_cells',6);
COMMIT;
